//! Why an attempt failed, and whether another one is worth making.

use std::error::Error;
use std::io;
use std::time::Duration;

use hyper::StatusCode;

const FIRST_PAUSE: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub struct Failure {
    pub cause: String,
    pub kind: FailureKind,
    pub retry_after: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    Transient,
    /// The server does not let us do this.
    Refused,
    Permanent,
}

impl Failure {
    pub fn new(kind: FailureKind, cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            kind,
            retry_after: None,
        }
    }

    pub fn timeout(timeout: Duration) -> Self {
        let cause = format!("the server did not respond for {timeout:?}");
        Self::new(FailureKind::Transient, cause)
    }

    pub fn status(status: StatusCode) -> Self {
        let kind = match status.as_u16() {
            501 => FailureKind::Refused,
            408 | 423 | 425 | 429 | 500..=599 => FailureKind::Transient,
            400..=499 => FailureKind::Refused,
            _ => FailureKind::Permanent,
        };
        Self::new(kind, format!("the server answered {status}"))
    }

    /// Names only the innermost cause. The outer ones say less, and may quote the URL's query.
    pub fn transport(error: &(dyn Error + 'static)) -> Self {
        let mut root = error;
        loop {
            // The `source` of an I/O error skips the error that it wraps.
            let wrapped = root
                .downcast_ref::<io::Error>()
                .and_then(io::Error::get_ref);
            match wrapped.map(|inner| inner as &dyn Error).or(root.source()) {
                Some(inner) => root = inner,
                None => break,
            }
        }
        match root.downcast_ref() {
            Some(rustls::Error::InvalidCertificate(_)) => {
                Self::new(FailureKind::Permanent, format!("{root} (see ssl-ca-file)"))
            }
            _ => Self::new(FailureKind::Transient, root.to_string()),
        }
    }

    /// The pause after the attempt with this index. It doubles each time, and is partly random, so
    /// that many channels do not all return to a recovering server at once.
    pub fn pause(&self, attempt: u32, longest: Duration) -> Duration {
        let doubled = FIRST_PAUSE
            .saturating_mul(1 << attempt.min(16))
            .min(longest);
        let spread = doubled * fastrand::u32(75..=100) / 100;
        spread.max(self.retry_after.unwrap_or_default().min(longest))
    }
}
