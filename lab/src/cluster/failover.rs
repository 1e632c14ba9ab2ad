//! A PostgreSQL primary with a streaming standby.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use anyhow::Result;
use tempfile::TempDir;

use super::server::{Server, free_port};
use super::{make_certificate, postgres, postgres_command, psql, serve_postgres, succeed};

/// The two servers, which end when it is dropped. Their user is `lab`, and their database `postgres`.
pub struct PostgresPair {
    _servers: [Server; 2],
    /// The primary's port on loopback, and the standby's.
    pub ports: [u16; 2],
    _folder: TempDir,
}

impl PostgresPair {
    /// Returns once both answer.
    pub fn start() -> Result<Self> {
        let folder =
            tempfile::Builder::new().permissions(fs::Permissions::from_mode(0o755)).tempdir()?;
        let parts = ["primary", "standby"].map(|name| folder.path().join(name));
        parts.iter().try_for_each(fs::create_dir)?;
        let ports = [(); 2].map(|()| free_port());
        make_certificate(folder.path())?;
        let mut primary = postgres(&parts[0], ports[0])?;
        primary.revive()?;

        let mut copy = postgres_command("pg_basebackup", &parts[1])?;
        copy.arg(format!("--dbname=postgres://lab@127.0.0.1:{}?sslmode=disable", ports[0]));
        succeed(copy.args(["--write-recovery-conf", "--checkpoint=fast", "--no-sync"]))?;
        let mut standby = serve_postgres(&parts[1], ports[1])?;
        standby.revive()?;
        Ok(Self { _servers: [primary, standby], ports, _folder: folder })
    }

    /// Runs a statement on the primary, 0, or the standby, 1.
    pub fn query(&self, server: usize, sql: &str) -> Result<String> {
        psql(&format!("postgres://lab@127.0.0.1:{}/postgres", self.ports[server]), sql)
    }
}
