use http::{HeaderMap, HeaderValue};

use super::document::Document;
use super::extension::{AdmissionRequest, Answer, HEADER, decode};

/// A configuration that is accepted keeps all its traffic on one host.
pub(crate) fn messages(bytes: &[u8]) {
    if let Ok(Ok(urls)) = serde_json::from_slice(bytes).map(|found: Document| found.urls("https")) {
        let [small, large, upload] =
            [urls.small, urls.large, urls.upload].map(|url| url.host().map(str::to_lowercase));
        assert!(small == large && small == upload);
    }
    if let Ok(value) = HeaderValue::from_bytes(bytes) {
        let mut headers = HeaderMap::new();
        headers.insert(HEADER, value);
        decode::<AdmissionRequest>(&headers);
        decode::<Answer>(&headers);
    }
}
