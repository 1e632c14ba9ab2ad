//! The servers under large inputs, readers that stall, and SIGHUP.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use linegauge_client::Client;
use linegauge_controller::simulation::Simulated;
use linegauge_schemas::api::{ExportFormat, ExportQuery, MAX_ROSTER_BYTES, Selection};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::{Secret, Token};
use nix::sys::signal::Signal;

use super::*;

const MAX_MEGABYTES: u64 = 300;

/// A controller, and an administrator's token for it.
fn start(scratch: &Scratch) -> (Service, String) {
    let data = scratch.path("controller");
    let controller = serve(&data, "127.0.0.1:0");
    controller.logged("listening on ");
    (controller, run(&format!("linegauge token create --role admin --data {data}")))
}

#[test]
fn the_largest_roster_of_one_request_takes_bounded_memory() {
    let scratch = Scratch::new();
    let (controller, token) = start(&scratch);
    let header = "agent,isp,region,down (Mbit/s),up (Mbit/s),location-id,from\n";
    let row =
        |line| format!("gw-{line:07},Acme Broadband,north-east,100,20,{line:012},2026-03-01\n");
    let lines = (MAX_ROSTER_BYTES - header.len()) / row(0).len();
    let file =
        scratch.write("roster.csv", header.to_owned() + &(0..lines).map(row).collect::<String>());
    let imported =
        &json_lines(&run(&format!("linegauge roster import {file} --json --token {token}")))[0];
    assert_eq!(imported["changed"], lines);
    assert_eq!(imported["not_joined_unlisted"], lines - 100_000);
    let peak = controller.megabytes("VmHWM");
    assert!(peak < MAX_MEGABYTES, "{peak} MB");
}

#[test]
fn a_larger_roster_is_checked_whole_and_then_stored_in_parts() {
    let scratch = Scratch::new();
    let (_controller, token) = start(&scratch);
    let import = |name, text: &str| {
        format!("linegauge roster import {} --token {token}", scratch.write(name, text))
    };
    run(&import("first.csv", "agent,isp,from\nz,Acme,2026-03-01\n"));
    // Padding makes the file large but quick to store.
    let padding = " ".repeat(4000);
    let rows: String =
        (0..8400).map(|line| format!("gw-{line},Acme,2026-03-01{padding}\n")).collect();
    assert!(rows.len() > MAX_ROSTER_BYTES);
    let file = import("large.csv", &format!("agent,isp,from\n{rows}z,Other,2026-03-01\n"));

    let refusal = fails_with(2, &file);
    assert!(refusal.contains("row 8402: z has isp \"Acme\""), "{refusal}");
    let list = format!("linegauge roster list --json --token {token}");
    assert_eq!(run(&list).lines().count(), 1);
    assert!(
        run(&format!("{file} --replace")).contains("8401 rows about 8401 agents; 8401 changed")
    );

    let page =
        command(&format!("{list} --label isp=Acme --after gw-996 --limit 2")).output().unwrap();
    assert!(String::from_utf8_lossy(&page.stderr).contains("--after gw-998"), "{page:?}");
    assert_eq!(json_lines(&stdout(page))[0]["agent"], "gw-997");
}

#[tokio::test]
async fn readers_that_stall_take_bounded_memory_and_are_dropped_with_their_tokens() {
    let scratch = Scratch::new();
    let data = scratch.path("controller");
    let past = Timestamp::now() - SignedDuration::from_hours(30 * 24);
    let simulated = Simulated::open(&std::path::Path::new(&data).into()).await.unwrap();
    let plan = "{ version: 1, name: p, timezone: UTC, peers: { a: peer.invalid },
        tasks: { down: { method: capacity, peer: a } }, schedules: { s: { every: 30s, run: down } } }";
    simulated.apply(plan, None, past).await.unwrap();
    let identity = Identity { name: "gw".parse().unwrap(), spread_key: Secret::generate() };
    simulated.join(identity, past).await.unwrap();
    drop(simulated);
    let (controller, admin) = start(&scratch);

    let create = format!("linegauge token create --role read-only --token {admin}");
    let tokens: Vec<Token> = (0..4).map(|_| run(&create).parse().unwrap()).collect();
    let clients: Vec<_> = tokens.iter().map(|token| Client::new(token.clone()).unwrap()).collect();
    let query = ExportQuery { format: ExportFormat::Jsonl, method: None, pseudonymous: false };
    let mut downloads = Vec::new();
    for client in clients.iter().cycle().take(100) {
        downloads.push(client.export(&Selection::default(), &query).await.unwrap());
    }
    let mut peak = 0;
    while std::mem::replace(&mut peak, controller.megabytes("VmHWM")) != peak {
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    println!("100 stalled readers took {peak} MB");
    assert!(peak < MAX_MEGABYTES, "{peak} MB");
    assert!(run(&format!("linegauge agents --token {}", tokens[0])).contains("gw"));

    let open = controller.open_files();
    let began = std::time::Instant::now();
    for token in &tokens {
        run(&format!("linegauge token revoke {} --token {admin}", token.id()));
    }
    // The controller may meanwhile open more connections to its databases.
    eventually("the readers to be dropped", || (controller.open_files() < open - 50).then_some(()));
    assert!(began.elapsed() < Duration::from_secs(40), "they were left to time out");
    for mut download in downloads {
        while let Ok(piece) = download.next_piece().await {
            assert!(piece.is_some(), "a part looks like the whole");
        }
    }
}

#[test]
fn sighup_stops_neither_server() {
    let scratch = Scratch::new();
    let (controller, token) = start(&scratch);
    controller.signal(Signal::SIGHUP);
    controller.logged("nothing to reload");
    run(&format!("linegauge agents --token {token}"));
    controller.interrupt();

    let (peer, _) = start_peer("--open");
    peer.signal(Signal::SIGHUP);
    peer.logged("a peer reloads nothing");
    peer.interrupt();
}
