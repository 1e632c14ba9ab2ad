//! Leaves the unwinding tables out of the firmware build, in which nothing unwinds. They would be a
//! sixth of it, and those of the C libraries are beyond any setting of Rust's.

use std::path::PathBuf;

const SCRIPT: &str =
    "SECTIONS { /DISCARD/ : { *(.eh_frame .gcc_except_table*) } } INSERT AFTER .text;";

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let folder = PathBuf::from(std::env::var_os("OUT_DIR").unwrap_or_default());
    // Cargo tells neither the profile's name nor its `panic`, but this is PROFILE/build/PACKAGE/out.
    if folder.ancestors().nth(3).is_some_and(|profile| profile.ends_with("firmware")) {
        std::fs::write(folder.join("firmware.ld"), SCRIPT)?;
        println!("cargo::rustc-link-arg-bins=-Wl,-T,{}", folder.join("firmware.ld").display());
    }
    Ok(())
}
