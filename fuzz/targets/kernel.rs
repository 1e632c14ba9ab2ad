//! Fuzzes [`linegauge_fuzz::kernel`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| linegauge_fuzz::kernel(bytes));
