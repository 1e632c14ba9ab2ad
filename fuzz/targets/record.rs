//! Fuzzes [`linegauge_fuzz::record`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| linegauge_fuzz::record(bytes));
