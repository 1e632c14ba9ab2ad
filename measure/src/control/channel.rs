//! Messages over a TCP connection.

use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Large enough for the report of 24 flows.
const MAX_LINE_BYTES: usize = 256 << 10;

/// A connection that carries one JSON value a line.
#[derive(Debug)]
pub struct Channel(BufReader<TcpStream>);

impl Channel {
    /// The timeout for a message that the other end should send immediately.
    pub const PATIENCE: Duration = Duration::from_secs(10);

    /// Takes over a connection.
    pub fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nonblocking(false)?;
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(Self::PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// The connection.
    pub fn stream(&self) -> &TcpStream {
        self.0.get_ref()
    }

    /// Sends a message.
    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        self.0.get_mut().write_all(&line)
    }

    /// Waits for a message. The timeout applies to the whole message.
    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        self.receive_within(Self::PATIENCE)
    }

    /// The same with another timeout.
    pub fn receive_within<T: DeserializeOwned>(&mut self, timeout: Duration) -> io::Result<T> {
        let deadline = Instant::now() + timeout;
        let mut line = Vec::new();
        while !line.ends_with(b"\n") {
            let left = deadline.saturating_duration_since(Instant::now());
            self.stream().set_read_timeout(Some(left.max(Duration::from_micros(1))))?;
            let buffered = match self.0.fill_buf() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    Err(io::ErrorKind::TimedOut)?
                }
                Ok([]) => Err(io::ErrorKind::UnexpectedEof)?,
                buffered => buffered?,
            };
            let length = buffered
                .iter()
                .position(|byte| *byte == b'\n')
                .map_or(buffered.len(), |end| end + 1);
            line.extend_from_slice(&buffered[..length]);
            self.0.consume(length);
            if line.len() > MAX_LINE_BYTES {
                return Err(io::Error::new(io::ErrorKind::InvalidData, "a message is too long"));
            }
        }
        serde_json::from_slice(&line)
            .map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
    }
}
