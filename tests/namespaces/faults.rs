//! Real disks that fill, and real lines that fail.

use std::fs;
use std::net::UdpSocket;
use std::time::Duration;

use nix::sched::{CloneFlags, unshare};

use super::fleet::Headend;
use super::*;

const PLAN: &str = "
version: 1
name: faults
peers: { isp: 198.18.0.1 }
tasks: { down: { method: capacity, peer: isp, rate: 1 Mbit/s, duration: 1s } }
schedules: { often: { every: 2s, spread: 0, run: down } }
";

fn has_result(record: &Value) -> bool {
    record["result"].is_object()
}

/// Does `work` on a thread whose mounts nothing else sees, and that end with it.
pub(crate) fn with_own_mounts<T: Send>(work: impl FnOnce() -> T + Send) -> Option<T> {
    let isolated = || {
        unshare(CloneFlags::CLONE_NEWNS).ok()?;
        command("mount --make-rprivate /").status().ok()?.success().then(work)
    };
    std::thread::scope(|scope| {
        scope.spawn(isolated).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

pub(crate) fn can_mount() -> bool {
    with_own_mounts(|| ()).is_some()
}

pub(crate) fn fill(disk: &str) -> impl FnOnce() + use<> {
    let path = format!("{disk}/filler");
    assert!(fs::write(&path, vec![1; 5_000_000]).is_err());
    || fs::remove_file(path).unwrap()
}

pub(crate) fn full_and_read_only_disks_lose_no_record() {
    let (scratch, isp) = (Scratch::new(), Isp::new().unwrap());
    let home = isp.connect(None).unwrap();
    let test = || {
        let [data, gateway] = ["controller", "gateway"].map(|name| {
            run(&format!("mount --mkdir -t tmpfs -o size=4m none {}", scratch.path(name)));
            scratch.path(name)
        });
        let mut headend = Headend::start(&isp, &data, &scratch.write("plan.yaml", PLAN));
        let (central, local) = (
            format!("linegauge results --json --data {data}"),
            format!("linegauge-agent results --json --data {gateway}"),
        );
        let agent = headend.start_agent(&home, &gateway);
        wait_for_new(&central, has_result);

        let empty = fill(&gateway);
        agent.logged("going on in memory");
        wait_for_new(&central, has_result);
        empty();
        agent.logged("the store is back");

        let empty = fill(&data);
        agent.logged("the controller refused");
        wait_for_new(&local, has_result);
        empty();
        wait_for_new(&central, has_result);

        agent.interrupt();
        // Given no source, `mount` repeats the owner's id, which means nothing in a user namespace.
        run(&format!("mount -o remount,ro none {gateway}"));
        let agent = headend.start_agent(&home, &gateway);
        let unwritten = wait_for_new(&central, has_result);
        run(&format!("mount -o remount,rw none {gateway}"));
        agent.logged("the store is back");
        assert!(
            json_lines(&run(&local))
                .iter()
                .any(|record| slot(record) == unwritten && has_result(record))
        );

        let ledger = whole_ledger(&data);
        let kept = json_lines(&run(&local));
        assert!(
            ledger.values().all(|record| kept.contains(record)) && !headend.controller.has_ended()
        );
    };
    with_own_mounts(test).unwrap();
}

pub(crate) fn a_partition_a_dead_peer_and_a_lost_interface_are_told_apart() {
    let (scratch, isp) = (Scratch::new(), Isp::new().unwrap());
    let home = isp.connect(None).unwrap();
    let (data, gateway) = (scratch.path("controller"), scratch.path("gateway"));
    fs::create_dir(&gateway).unwrap();
    isp.namespace.ip("address add 198.19.255.53/32 dev lo").unwrap();
    scratch.write("gateway/config.yaml", "witnesses: 198.19.255.53:53");
    let headend = Headend::start(&isp, &data, &scratch.write("plan.yaml", PLAN));
    let _agent = headend.start_agent(&home, &gateway);
    let (central, local) = (
        format!("linegauge results --json --data {data}"),
        format!("linegauge-agent results --json --data {gateway}"),
    );
    wait_for_new(&central, has_result);
    let fails = |reason: &str, words: &str| {
        wait_for_new(&local, |record| {
            record["outcome"] == "failed"
                && record["reason"] == reason
                && record["detail"].as_str().unwrap().contains(words)
        })
    };

    // Nothing comes back, and the gateway's own link stays up.
    let towards_home = &home.isp_interface;
    isp.namespace.tc(&format!("qdisc add dev {towards_home} root pfifo limit 0")).unwrap();
    let cut = fails("line-down", "nor does 198.19.255.53:53 answer");
    isp.namespace.tc(&format!("qdisc del dev {towards_home} root")).unwrap();
    wait_for_new(&local, has_result);

    isp.namespace.ip(&format!("link set {towards_home} down")).unwrap();
    fails("line-down", " is down");
    isp.namespace.ip(&format!("link set {towards_home} up")).unwrap();

    drop(headend.peer);
    fails("peer-unreachable", "the line is up");
    assert!(
        whole_ledger(&data)
            .values()
            .any(|record| slot(record) == cut && record["reason"] == "line-down")
    );
}

pub(crate) fn a_household_that_starts_during_a_test_spoils_it() {
    let (_peer, _isp, home) = lab("--rate 20Mbit/s --up-rate 20Mbit/s", "--open");
    let scratch = Scratch::new();
    let plan = PLAN.replace("duration: 1s", "duration: 4s").replace(
        "2s, spread: 0",
        "6s, spread: 0, require: { quiet: { up: 1 Mbit/s, for: 500ms } }",
    );
    let gateway = scratch.path("gateway");
    let agent = start_in(
        &home.namespace,
        &format!(
            "linegauge-agent run --data {gateway} --plan {}",
            scratch.write("plan.yaml", plan)
        ),
    );
    agent.logged("running revision");
    let socket = home.namespace.inside(|| Ok(UdpSocket::bind("0.0.0.0:0")?)).unwrap();
    let local = format!("linegauge-agent results --json --data {gateway}");
    let spoiled = eventually("a test to be spoiled", || {
        // The household sends 2.5 MB in the middle of a slot.
        let into_slot = jiff::Timestamp::now().as_millisecond() as u64 % 6000;
        std::thread::sleep(Duration::from_millis((7500 - into_slot) % 6000));
        for _ in 0..2000 {
            socket.send_to(&[0; 1222], "198.18.0.1:9").unwrap();
            std::thread::sleep(Duration::from_micros(700));
        }
        json_lines(&run(&local))
            .into_iter()
            .find(|record| has_result(record) && record["reason"] == "cross-traffic")
    });
    assert!(
        (1_000_000..5_100_000)
            .contains(&spoiled["cross_traffic_during"]["up_bps"].as_u64().unwrap()),
        "{spoiled}"
    );
}
