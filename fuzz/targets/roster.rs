//! Fuzzes [`linegauge_fuzz::roster`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| linegauge_fuzz::roster(bytes));
