//! Sending and receiving load.
//!
//! A probe on a loaded connection waits behind whatever the sender has already written to the
//! socket. So a sender writes one small frame at a time, and only once the kernel has sent the
//! previous one.

use std::future::poll_fn;
use std::io;
use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use h2::{RecvStream, SendStream};
use linegauge_schemas::methods::Direction;
use socket2::SockRef;

use super::link::Link;
use crate::tcp::Info;

/// A frame takes about this long to send at its connection's rate, and fills whole segments.
const FRAME_TIME: Duration = Duration::from_millis(1);

/// The largest TLS record, which HTTP/2's largest default frame matches.
const MAX_FRAME_BYTES: u32 = 1 << 14;

/// HTTP/2's header on a frame, and TLS 1.3's on a record.
const FRAME_HEADER: u32 = 9;
const RECORD_OVERHEAD: u32 = 22;

const FRAMES_PER_RESIZE: u64 = 16;

/// Random data, which repeats too far apart for a line to compress.
static PAYLOAD: LazyLock<Bytes> = LazyLock::new(|| {
    let mut payload = vec![0; 512 << 10];
    fastrand::fill(&mut payload);
    payload.into()
});

/// Sends a body of `length` bytes, calling `sent` with the size of each frame.
pub(super) async fn send_body(
    link: &Link,
    is_encrypted: bool,
    mut body: SendStream<Bytes>,
    length: u64,
    mut sent: impl FnMut(usize),
) -> io::Result<()> {
    let overhead = FRAME_HEADER + if is_encrypted { RECORD_OVERHEAD } else { 0 };
    let mut left = length;
    let mut size = 0;
    let mut start = fastrand::usize(..PAYLOAD.len());
    for frame in 0.. {
        if frame % FRAMES_PER_RESIZE == 0 {
            let on_the_wire = frame_bytes(&Info::of(&link.stream)?);
            SockRef::from(&link.stream).set_tcp_notsent_lowat(on_the_wire)?;
            size = on_the_wire - overhead;
        }
        body.reserve_capacity(1);
        while body.capacity() == 0 {
            let capacity = poll_fn(|context| body.poll_capacity(context)).await;
            capacity.ok_or(io::ErrorKind::BrokenPipe)?.map_err(io::Error::other)?;
        }
        link.drained().await?;

        let count = left.min(size.into()) as usize;
        if start + count > PAYLOAD.len() {
            start = 0;
        }
        left -= count as u64;
        body.send_data(PAYLOAD.slice(start..start + count), left == 0).map_err(io::Error::other)?;
        start += count;
        sent(count);
        if left == 0 {
            break;
        }
        if let Some(resume) = link
            .rate_limiter
            .get()
            .and_then(|rate_limiter| rate_limiter.spend(Direction::Down, count))
        {
            tokio::time::sleep_until(resume).await;
        }
    }
    Ok(())
}

/// Reads a body to its end, calling `received` with each chunk.
pub(super) async fn drain(mut body: RecvStream, mut received: impl FnMut(&[u8])) -> io::Result<()> {
    while let Some(data) = body.data().await {
        let data = data.map_err(io::Error::other)?;
        body.flow_control().release_capacity(data.len()).map_err(io::Error::other)?;
        received(&data);
    }
    Ok(())
}

fn frame_bytes(info: &Info) -> u32 {
    let segment = info.segment_bytes.clamp(500, MAX_FRAME_BYTES);
    let segments =
        f64::from(info.congestion_window) * FRAME_TIME.div_duration_f64(info.smoothed_rtt);
    segment * (segments as u32).clamp(1, MAX_FRAME_BYTES / segment)
}
