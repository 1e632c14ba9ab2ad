//! Fuzzes [`linegauge_fuzz::values`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| linegauge_fuzz::values(bytes));
