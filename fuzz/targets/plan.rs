//! Fuzzes [`linegauge_fuzz::plan`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| linegauge_fuzz::plan(bytes));
