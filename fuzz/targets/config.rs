//! Fuzzes [`linegauge_fuzz::config`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| linegauge_fuzz::config(bytes));
