//! Fuzzes [`linegauge_fuzz::udpstp`].
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| linegauge_fuzz::udpstp(bytes));
