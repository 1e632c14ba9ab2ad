//! nginx as a responsiveness server, for tests and benchmarks.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use tempfile::TempDir;

use crate::certificate;
use crate::netns::Isp;

/// The name on its certificate, which nothing resolves.
pub const NAME: &str = "nq.example";

/// A folder with nginx's configuration and files, removed when dropped.
///
/// It serves port 443 with TLS and port 80 without. `/.well-known/nq` has the keys of both
/// drafts, `/old` only draft 00's with a `test_endpoint`, `/broken` a large URL that is missing,
/// and `/brief` one that is not large.
#[derive(Debug)]
pub struct Site(TempDir);

impl Site {
    /// Makes one.
    pub fn new() -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let path = |name: &str| folder.path().join(name);
        certificate::write(folder.path(), [NAME.to_owned(), Isp::ADDRESS.to_string()])?;
        fs::write(path("small"), "0")?;
        fs::File::create(path("large"))?.set_len(1 << 34)?;

        let old = |origin: &str| {
            format!(
                r#""small_https_download_url": "{origin}/small", "large_https_download_url": "{origin}/large", "https_upload_url": "{origin}/upload""#
            )
        };
        let new = |large: &str| {
            format!(
                r#""small_download_url": "$scheme://$host/small", "large_download_url": "$scheme://$host/{large}", "upload_url": "$scheme://$host/upload""#
            )
        };
        let document = |keys: String, more: &str| {
            format!(r#"return 200 '{{ "version": 1, "urls": {{ {keys} }}{more} }}';"#)
        };
        let both = document(format!("{}, {}", new("large"), old("https://$host")), "");
        let only_old = document(
            old(&format!("https://{NAME}")),
            &format!(r#", "test_endpoint": "{}""#, Isp::ADDRESS),
        );
        let [broken, brief] = ["missing", "small"].map(|large| document(new(large), ""));
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let configuration = format!(
            "daemon off; master_process off; user root; pid nginx.pid; error_log stderr;
            events {{ worker_connections 1024; }}
            http {{
                access_log off; client_max_body_size 0; {temporary}
                server {{
                    listen 443 ssl http2; listen 80 http2; root .;
                    ssl_protocols TLSv1.3; ssl_certificate cert.pem; ssl_certificate_key key.pem;
                    location = /.well-known/nq {{ {both} }}
                    location = /old {{ {only_old} }}
                    location = /broken {{ {broken} }}
                    location = /brief {{ {brief} }}
                    location = /upload {{ proxy_pass http://127.0.0.1:81; }}
                }}
                server {{ listen 127.0.0.1:81; return 200; }}
            }}"
        );
        fs::write(path("nginx.conf"), configuration)?;
        Ok(Self(folder))
    }

    /// The command that serves it.
    pub fn command(&self, nginx: &Path) -> Command {
        let mut command = Command::new(nginx);
        command.arg("-p").arg(self.0.path()).args(["-c", "nginx.conf", "-e", "stderr"]);
        command
    }

    /// Its self-signed certificate, in PEM.
    pub fn certificate(&self) -> std::path::PathBuf {
        self.0.path().join("cert.pem")
    }
}
