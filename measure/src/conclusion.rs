//! How a test ended.

use linegauge_schemas::record::{Outcome, Reason};

/// How a test ended.
#[derive(Debug, Clone, PartialEq)]
pub struct Conclusion<R> {
    /// Whether there is a result to trust.
    pub outcome: Outcome,
    /// Why the outcome is not `Measured`.
    pub reason: Option<Reason>,
    /// The reason in words.
    pub detail: Option<String>,
    /// The result, trusted or not.
    pub result: Option<R>,
    /// The IP-layer bytes sent, even if the test then failed.
    pub sent_bytes: u64,
}

impl<R> Conclusion<R> {
    /// A result, which is inconclusive if there is a `caveat`.
    pub(crate) fn of(
        result: R,
        caveat: Option<(Reason, impl Into<String>)>,
        sent_bytes: u64,
    ) -> Self {
        let (reason, detail) = caveat.map(|(reason, detail)| (reason, detail.into())).unzip();
        match reason.as_ref().zip(detail.as_ref()) {
            Some((reason, detail)) => log::debug!("test is inconclusive ({reason}): {detail}"),
            None => log::debug!("test is conclusive, after {sent_bytes} bytes"),
        }
        let outcome = if reason.is_some() { Outcome::Inconclusive } else { Outcome::Measured };
        Self { outcome, reason, detail, result: Some(result), sent_bytes }
    }

    /// The same with its result converted.
    pub fn map<S>(self, convert: impl FnOnce(R) -> S) -> Conclusion<S> {
        let Self { outcome, reason, detail, result, sent_bytes } = self;
        Conclusion { outcome, reason, detail, result: result.map(convert), sent_bytes }
    }
}
