//! PgBouncer in transaction mode, in front of a cluster's PostgreSQL.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::Result;
use tempfile::TempDir;

use super::server::{Server, find_program, free_port};
use super::{Cluster, NOBODY, program, psql};

/// It ends when dropped.
pub struct PgBouncer {
    _server: Server,
    /// Its port on loopback.
    pub port: u16,
    _folder: TempDir,
}

impl PgBouncer {
    /// Whether it is installed.
    pub fn is_possible() -> bool {
        find_program("pgbouncer").is_some()
    }

    /// Returns once it answers. It discards a session's state after every transaction, so that a
    /// client which relies on any fails at once.
    pub fn start(cluster: &Cluster) -> Result<Self> {
        let folder =
            tempfile::Builder::new().permissions(fs::Permissions::from_mode(0o755)).tempdir()?;
        let port = free_port();
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={} user=lab\n\
            [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
            auth_type = any\npool_mode = transaction\ndefault_pool_size = 3\n\
            server_reset_query_always = 1\n",
            cluster.postgres_port
        );
        fs::write(folder.path().join("pgbouncer.ini"), settings)?;
        let mut command = Command::new(program("pgbouncer")?);
        command.arg("pgbouncer.ini").current_dir(folder.path());
        if nix::unistd::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        let url = format!("postgres://lab@127.0.0.1:{port}/postgres");
        let is_ready = move || psql(&url, "SELECT 1").is_ok();
        let mut server = Server::launch(command, folder.path().join("log"), is_ready)?;
        server.revive()?;
        Ok(Self { _server: server, port, _folder: folder })
    }
}
