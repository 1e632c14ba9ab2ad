//! A TCP connection that HTTP/2 reads and writes, while its load watches the socket directly.

use std::io::{self, IoSlice};
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use linegauge_schemas::methods::Direction;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep_until};

use super::rate_limiter::RateLimiter;
use crate::udp::sys;

/// The reader yields after this many bytes, since HTTP/2 buffers all that it reads until its task
/// yields to the streams.
const MAX_READ_PER_POLL: usize = 64 << 10;

/// What HTTP/2 runs over: an [`Io`], or TLS on one.
pub(super) trait Transport: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Transport for T {}

#[derive(Debug)]
pub(super) struct Link {
    pub(super) stream: TcpStream,
    /// On a peer, the rate limiter of the test that the connection has joined.
    pub(super) rate_limiter: OnceLock<Arc<RateLimiter>>,
}

impl Link {
    pub(super) fn new(stream: TcpStream) -> io::Result<Arc<Self>> {
        stream.set_nodelay(true)?;
        Ok(Arc::new(Self { stream, rate_limiter: OnceLock::new() }))
    }

    pub(super) fn io(self: &Arc<Self>) -> Io {
        Io { link: self.clone(), read_since_yield: 0, pause: None }
    }

    /// Waits until the kernel's unsent data is under half of its low-water mark. The runtime treats
    /// a socket as writable until a write fails, which is tens of kilobytes too late.
    pub(super) async fn drained(&self) -> io::Result<()> {
        let ask = || {
            let mut poll_fds =
                [libc::pollfd { fd: self.stream.as_raw_fd(), events: libc::POLLOUT, revents: 0 }];
            sys::poll(&mut poll_fds, Some(Duration::ZERO))?;
            if poll_fds[0].revents == 0 { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(()) }
        };
        self.stream.async_io(Interest::WRITABLE, ask).await
    }

    /// Makes closing discard what has not been sent.
    pub(super) fn reset_on_close(&self) -> io::Result<()> {
        SockRef::from(&self.stream).set_linger(Some(Duration::ZERO))
    }
}

pub(super) struct Io {
    link: Arc<Link>,
    read_since_yield: usize,
    pause: Option<Pin<Box<Sleep>>>,
}

impl AsyncRead for Io {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let Some(pause) = &mut self.pause {
            ready!(pause.as_mut().poll(context));
            self.pause = None;
        }
        if self.read_since_yield >= MAX_READ_PER_POLL {
            self.read_since_yield = 0;
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        loop {
            ready!(self.link.stream.poll_read_ready(context))?;
            let length = match self.link.stream.try_read_buf(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
                length => length?,
            };
            self.read_since_yield += length;
            let resume = self
                .link
                .rate_limiter
                .get()
                .and_then(|rate_limiter| rate_limiter.spend(Direction::Up, length));
            self.pause = resume.map(|resume| Box::pin(sleep_until(resume)));
            return Poll::Ready(Ok(()));
        }
    }
}

impl AsyncWrite for Io {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    /// Writes before checking readiness, since [`Link::drained`] leaves the socket marked as not
    /// writable.
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let stream = &self.link.stream;
        let mut written = SockRef::from(stream).send_vectored_with_flags(parts, libc::MSG_NOSIGNAL);
        while written.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
            ready!(stream.poll_write_ready(context))?;
            written = stream.try_write_vectored(parts);
        }
        Poll::Ready(written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(SockRef::from(&self.link.stream).shutdown(std::net::Shutdown::Write))
    }
}
