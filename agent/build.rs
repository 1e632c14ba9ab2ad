//! Linker options that make the firmware build smaller.

use std::env;
use std::path::PathBuf;

/// Discards the unwind tables. The firmware build never unwinds, and they would be a sixth of it.
const SCRIPT: &str =
    "SECTIONS { /DISCARD/ : { *(.eh_frame .gcc_except_table* .pdr) } } INSERT AFTER .text;";

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let folder = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    // Cargo passes neither the profile's name nor its `panic` setting, so read the name from
    // `OUT_DIR`, which is PROFILE/build/PACKAGE/out.
    if !folder.ancestors().nth(3).is_some_and(|profile| profile.ends_with("firmware")) {
        return Ok(());
    }
    let script = folder.join("firmware.ld");
    std::fs::write(&script, SCRIPT)?;
    println!("cargo::rustc-link-arg-bins=-Wl,-T,{}", script.display());

    // Here Rust's own linker is LLD, which can fold identical functions. A program at a fixed
    // address needs no relocations, as in the static builds for other processors.
    if env::var("TARGET").is_ok_and(|target| target == "x86_64-unknown-linux-gnu")
        && env::var_os("RUSTC_LINKER").is_none()
    {
        println!("cargo::rustc-link-arg-bins=-Wl,--icf=all,-O2");
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
    Ok(())
}
