//! Fuzzes [`linegauge_fuzz::stamp`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| linegauge_fuzz::stamp(bytes));
