//! The configuration document, in which a server names its three URLs.

use http::Uri;
use serde::{Deserialize, Serialize};

pub(super) const WELL_KNOWN: &str = "/.well-known/nq";

/// Draft 09's keys and then draft 00's. A key that appears twice makes the document invalid.
#[derive(Debug, Serialize, Deserialize)]
struct Keys {
    small_download_url: Option<String>,
    large_download_url: Option<String>,
    upload_url: Option<String>,
    small_https_download_url: Option<String>,
    large_https_download_url: Option<String>,
    https_upload_url: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Document {
    version: serde_json::Value,
    urls: Keys,
    /// The host to connect to, in place of the one in the URLs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) test_endpoint: Option<String>,
}

/// A test's URLs, which share a scheme and a host.
#[derive(Debug, Clone)]
pub(super) struct Urls {
    pub(super) small: Uri,
    pub(super) large: Uri,
    pub(super) upload: Uri,
}

impl Document {
    /// A document with both generations of keys. `url` makes one from a scheme and a name.
    pub(super) fn new(scheme: &str, url: impl Fn(&str, &str) -> String) -> Self {
        let urls = Keys {
            small_download_url: Some(url(scheme, "small")),
            large_download_url: Some(url(scheme, "large")),
            upload_url: Some(url(scheme, "upload")),
            small_https_download_url: Some(url("https", "small")),
            large_https_download_url: Some(url("https", "large")),
            https_upload_url: Some(url("https", "upload")),
        };
        Self { version: 1.into(), urls, test_endpoint: None }
    }

    /// The URLs for `scheme` if the document has them, and otherwise its other URLs.
    pub(super) fn urls(&self, scheme: &str) -> Result<Urls, String> {
        if self.version != 1 && self.version != "1" {
            return Err(format!("its version is {}, not 1", self.version));
        }
        let keys = &self.urls;
        let generations = [
            [&keys.small_download_url, &keys.large_download_url, &keys.upload_url],
            [
                &keys.small_https_download_url,
                &keys.large_https_download_url,
                &keys.https_upload_url,
            ],
        ];
        let whole = generations.into_iter().filter_map(|[small, large, upload]| {
            Some([small.as_ref()?, large.as_ref()?, upload.as_ref()?])
        });
        let texts = whole
            .min_by_key(|[small, ..]| !small.starts_with(&format!("{scheme}:")))
            .ok_or("it lacks one of the three URLs")?;
        let [small, large, upload] = texts.map(|text| {
            let url = text
                .parse::<Uri>()
                .ok()
                .filter(|url| matches!(url.scheme_str(), Some("http" | "https")));
            url.ok_or_else(|| format!("{text:?} is not a URL"))
        });
        let urls = Urls { small: small?, large: large?, upload: upload? };
        let origin = |url: &Uri| (url.scheme().cloned(), url.authority().cloned());
        if [&urls.large, &urls.upload].into_iter().any(|url| origin(url) != origin(&urls.small)) {
            return Err("its three URLs are not on one host".to_owned());
        }
        Ok(urls)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEW: &str = r#""small_download_url": "http://a/s", "large_download_url": "http://a/l", "upload_url": "http://a/u""#;
    const OLD: &str = r#""small_https_download_url": "https://a/s", "large_https_download_url": "https://a/l", "https_upload_url": "https://a/u""#;

    fn small(version: &str, keys: &str, scheme: &str) -> Result<String, String> {
        let text = format!(r#"{{ "version": {version}, "urls": {{ {keys} }}, "later": 1 }}"#);
        let document: Document =
            serde_json::from_slice(text.as_bytes()).map_err(|error| error.to_string())?;
        Ok(document.urls(scheme)?.small.to_string())
    }

    #[test]
    fn either_generation_will_do_and_the_scheme_chooses_between_them() {
        assert_eq!(small("1", NEW, "https").unwrap(), "http://a/s");
        assert_eq!(small("1", OLD, "http").unwrap(), "https://a/s");
        for scheme in ["http", "https"] {
            assert_eq!(
                small("1", &format!("{OLD}, {NEW}"), scheme).unwrap(),
                format!("{scheme}://a/s")
            );
        }
    }

    #[test]
    fn what_the_draft_calls_invalid_is_refused() {
        for (version, keys, cause) in [
            ("2", NEW.to_owned(), "version is 2"),
            ("1", format!("{NEW}, {NEW}"), "duplicate"),
            ("1", NEW.replace("upload_url", "other"), "lacks"),
            ("1", NEW.replace("a/u", "b/u"), "one host"),
            ("1", NEW.replace("http://a/l", "/l"), "not a URL"),
        ] {
            assert!(small(version, &keys, "https").unwrap_err().contains(cause), "{cause}");
        }
    }
}
