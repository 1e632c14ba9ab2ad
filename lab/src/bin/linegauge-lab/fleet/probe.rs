//! Timing pulls and scrapes from a thread of its own, so that the times are the controller's and
//! not those of the load's own queue. Each pull includes a new connection and its TLS handshake.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use linegauge_lab::fleet::Fleet;

const PAUSE: Duration = Duration::from_millis(20);
const PULLS_FOR_EACH_SCRAPE: usize = 50;

pub(super) struct Probe {
    is_over: Arc<AtomicBool>,
    thread: JoinHandle<Result<[Vec<Duration>; 2]>>,
}

impl Probe {
    pub(super) fn start(fleet: Arc<Fleet>, metrics: String) -> Self {
        let is_over = Arc::new(AtomicBool::new(false));
        let stop = is_over.clone();
        let probe = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let mut pulls = Vec::new();
            let mut scrapes = Vec::new();
            while pulls.is_empty() || !stop.load(Relaxed) {
                if pulls.len() % PULLS_FOR_EACH_SCRAPE == 0 {
                    scrapes.push(timed(|| scrape(&metrics))?);
                }
                pulls.push(timed(|| runtime.block_on(fleet.pull_once()))?);
                std::thread::sleep(PAUSE);
            }
            Ok([pulls, scrapes])
        };
        Self { is_over, thread: std::thread::spawn(probe) }
    }

    /// The times of the pulls, and of the scrapes.
    pub(super) fn finish(self) -> Result<[Vec<Duration>; 2]> {
        self.is_over.store(true, Relaxed);
        self.thread.join().map_err(|_| anyhow!("the probe crashed"))?
    }
}

fn timed(work: impl FnOnce() -> Result<()>) -> Result<Duration> {
    let began = Instant::now();
    work().map(|()| began.elapsed())
}

fn scrape(address: &str) -> Result<()> {
    let mut stream = TcpStream::connect(address)?;
    let mut page = String::new();
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
    stream.read_to_string(&mut page)?;
    ensure!(page.contains("linegauge_records_late_total"), "the metrics are missing: {page}");
    Ok(())
}
