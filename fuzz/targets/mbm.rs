//! Fuzzes [`linegauge_fuzz::mbm`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| linegauge_fuzz::mbm(bytes));
