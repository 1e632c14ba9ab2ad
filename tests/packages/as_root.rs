//! The packages, installed on machines that are booted in containers.

use super::support::*;

fn programs() -> String {
    format!("{0} {0}-agent", env!("CARGO_BIN_EXE_linegauge"))
}

fn on_a_machine(script: &str, scratch: &Scratch) {
    scratch.write("plan.yaml", include_str!("../../examples/loopback.yaml").replace("10s", "3s"));
    let output = command(&format!(
        "unshare --mount tests/packages/machine.sh tests/packages/{script} {}",
        scratch.path("")
    ))
    .output()
    .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
    );
}

pub(crate) fn the_debian_packages_install_run_upgrade_and_purge() {
    let scratch = Scratch::new();
    for revision in ["1", "2"] {
        let mut build =
            command(&format!("packaging/debian/build {} {}", programs(), scratch.path(revision)));
        stdout(
            build
                .env("REVISION", revision)
                .env("DPKG_DEB_COMPRESSOR_TYPE", "none")
                .output()
                .unwrap(),
        );
    }
    on_a_machine("debian.sh", &scratch);
}

pub(crate) fn the_openwrt_service_keeps_its_identity_through_an_upgrade() {
    let scratch = Scratch::new();
    run(&format!("cp -r packaging/openwrt {} {}", programs(), scratch.path("")));
    on_a_machine("openwrt.sh", &scratch);
}
