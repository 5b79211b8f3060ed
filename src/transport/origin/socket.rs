//! A viewer's connection, whose bytes are counted, and which is given up when the viewer stops reading.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep};

use super::channels::Viewer;

pub struct Socket {
    stream: TcpStream,
    idle: Duration,
    /// Runs while a write is waiting.
    stall: Option<Pin<Box<Sleep>>>,
    /// How long it may go unused, and when that is next looked at.
    quiet: Option<(Duration, Pin<Box<Sleep>>)>,
    has_written: bool,
    viewer: Arc<Viewer>,
}

impl Socket {
    pub fn new(stream: TcpStream, idle: Duration, viewer: Arc<Viewer>) -> Self {
        // Without this, the tail of a chunk waits for an acknowledgement. It is only slower.
        let _ = stream.set_nodelay(true);
        Self {
            stream,
            idle,
            stall: None,
            quiet: None,
            has_written: true,
            viewer,
        }
    }

    /// Reading fails once nothing has been written for this long, or for twice as long at most.
    /// HTTP/2 needs that, since it has no time limit between requests.
    pub fn end_when_quiet(&mut self, length: Duration) {
        self.quiet = Some((length, Box::pin(sleep(length))));
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = &mut *self;
        while let Some((length, timer)) = &mut this.quiet
            && timer.as_mut().poll(context).is_ready()
        {
            if !std::mem::take(&mut this.has_written) {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            timer.set(sleep(*length));
        }
        Pin::new(&mut this.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match Pin::new(&mut self.stream).poll_write_vectored(context, slices)? {
            Poll::Ready(written) => {
                (self.stall, self.has_written) = (None, true);
                self.viewer.count_served(written);
                Poll::Ready(Ok(written))
            }
            Poll::Pending => {
                let idle = self.idle;
                let stall = self.stall.get_or_insert_with(|| Box::pin(sleep(idle)));
                ready!(stall.as_mut().poll(context));
                Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
            }
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
