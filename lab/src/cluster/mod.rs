//! The real servers of a cluster, on loopback and in a temporary folder: PostgreSQL, ZooKeeper, and
//! ClickHouse as two shards of two replicas.

mod failover;
mod pgbouncer;
mod server;

use std::fs;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

pub use failover::PostgresPair;
pub use pgbouncer::PgBouncer;
pub use server::Server;

use crate::certificate;
use server::{find_program, free_port};

const ZOOKEEPER: &str = "/usr/share/java/zookeeper.jar";
/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;

/// The servers, which end when it is dropped.
pub struct Cluster {
    /// The two replicas of the first shard, and then those of the second.
    pub clickhouse: Vec<Server>,
    /// The registry's server.
    pub postgres: Server,
    _zookeeper: Server,
    postgres_port: u16,
    http_ports: [u16; 4],
    https_ports: [u16; 4],
    databases: AtomicU32,
    folder: TempDir,
}

impl Cluster {
    /// Whether all its programs are installed.
    pub fn is_possible() -> bool {
        ["initdb", "clickhouse-server", "java"].into_iter().all(|name| find_program(name).is_some())
            && Path::new(ZOOKEEPER).exists()
    }

    /// Returns once every server answers.
    pub fn start() -> Result<Self> {
        ensure!(
            Self::is_possible(),
            "install postgresql, clickhouse-server, libzookeeper-java and a Java runtime"
        );
        let folder =
            tempfile::Builder::new().permissions(fs::Permissions::from_mode(0o755)).tempdir()?;
        let part = |name: &str| {
            fs::create_dir(folder.path().join(name)).map(|()| folder.path().join(name))
        };
        let [keeper_port, postgres_port] = [(); 2].map(|()| free_port());
        let [http_ports, https_ports, native_ports] =
            [(); 3].map(|()| [(); 4].map(|()| free_port()));
        make_certificate(folder.path())?;
        let mut zookeeper = zookeeper(&part("zookeeper")?, keeper_port)?;
        let mut postgres = postgres(&part("postgres")?, postgres_port)?;
        zookeeper.revive()?;

        let replica =
            |port: &u16| format!("<replica><host>127.0.0.1</host><port>{port}</port></replica>");
        let shard = |ports: &[u16]| {
            format!(
                "<shard><internal_replication>true</internal_replication>{}</shard>",
                ports.iter().map(replica).collect::<String>()
            )
        };
        let config = include_str!("clickhouse.xml")
            .replace("$SHARDS", &native_ports.chunks(2).map(shard).collect::<String>());
        let mut clickhouse = Vec::new();
        for (number, (http, native)) in (0..).zip(http_ports.into_iter().zip(native_ports)) {
            let own = part(&format!("clickhouse-{number}"))?;
            let numbers = [
                ("$HTTP", http),
                ("$TLS", https_ports[usize::from(number)]),
                ("$NATIVE", native),
                ("$REPLICATION", free_port()),
                ("$KEEPER", keeper_port),
                ("$SHARD", number / 2),
            ];
            let config = numbers
                .iter()
                .fold(config.replace("$FOLDER", &own.to_string_lossy()), |text, (name, value)| {
                    text.replace(name, &value.to_string())
                });
            fs::write(own.join("config.xml"), config)?;
            let mut command = Command::new(program("clickhouse-server")?);
            command
                .arg("--config-file=config.xml")
                .current_dir(&own)
                .env("CLICKHOUSE_WATCHDOG_ENABLE", "0");
            clickhouse.push(Server::launch(command, own.join("log"), move || {
                ask(http, "SELECT 1").is_ok()
            })?);
        }
        clickhouse.iter_mut().chain([&mut postgres]).try_for_each(Server::revive)?;
        Ok(Self {
            clickhouse,
            postgres,
            _zookeeper: zookeeper,
            postgres_port,
            http_ports,
            https_ports,
            databases: AtomicU32::new(0),
            folder,
        })
    }

    /// The URLs of an empty registry and an empty store of records.
    pub fn new_databases(&self) -> Result<[String; 2]> {
        self.new_databases_at("http", self.http_ports)
    }

    /// The same over TLS, for a client that trusts the [certificate](Self::certificate).
    pub fn new_databases_over_tls(&self) -> Result<[String; 2]> {
        let [registry, records] = self.new_databases_at("https", self.https_ports)?;
        Ok([registry + "?sslmode=require", records])
    }

    /// The servers' self-signed certificate, in PEM.
    pub fn certificate(&self) -> PathBuf {
        self.folder.path().join("cert.pem")
    }

    fn new_databases_at(&self, scheme: &str, ports: [u16; 4]) -> Result<[String; 2]> {
        let name = format!("fleet_{}", self.databases.fetch_add(1, Ordering::Relaxed));
        let port = self.postgres_port;
        succeed(postgres_client("createdb", port)?.arg(&name))?;
        let hosts = ports.map(|port| format!("127.0.0.1:{port}")).join(",");
        Ok([
            format!("postgres://lab@127.0.0.1:{port}/{name}"),
            format!("{scheme}://{hosts}/{name}?cluster=lab"),
        ])
    }

    /// Runs a query on one of the ClickHouse servers.
    pub fn query(&self, server: usize, sql: &str) -> Result<String> {
        ask(self.http_ports[server], sql)
    }
}

/// A current ClickHouse engine, from Python's `chdb`, behind the same HTTP interface.
pub struct Chdb {
    _server: Server,
    /// Its port on loopback.
    pub port: u16,
    _folder: TempDir,
}

impl Chdb {
    /// Whether Python finds the package.
    pub fn is_possible() -> bool {
        succeed(
            Command::new("python3")
                .args(["-c", "import importlib.util as u; assert u.find_spec('chdb')"]),
        )
        .is_ok()
    }

    /// Returns once it answers.
    pub fn start() -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let port = free_port();
        let mut command = Command::new("python3");
        command.args(["-c", include_str!("chdb_server.py"), &port.to_string()]).arg(folder.path());
        let mut server = Server::launch(command, folder.path().join("log"), move || {
            ask(port, "SELECT 1").is_ok()
        })?;
        server.revive()?;
        Ok(Self { _server: server, port, _folder: folder })
    }

    /// Runs a query.
    pub fn query(&self, sql: &str) -> Result<String> {
        ask(self.port, sql)
    }
}

/// PostgreSQL accepts a key file only if it owns the file and no one else can read it.
fn make_certificate(folder: &Path) -> Result<()> {
    certificate::write(folder, ["127.0.0.1".to_owned()])?;
    let key_file = folder.join("key.pem");
    fs::set_permissions(&key_file, fs::Permissions::from_mode(0o600))?;
    if nix::unistd::geteuid().is_root() {
        std::os::unix::fs::chown(key_file, Some(NOBODY), None)?;
    }
    Ok(())
}

fn zookeeper(folder: &Path, port: u16) -> Result<Server> {
    let settings = format!(
        "dataDir=./data\nclientPortAddress=127.0.0.1\nclientPort={port}\ntickTime=1000\nadmin.enableServer=false\n"
    );
    fs::write(folder.join("zoo.cfg"), settings)?;
    let mut command = Command::new(program("java")?);
    command
        .args([
            "-Xmx512m",
            "-XX:TieredStopAtLevel=1",
            "-cp",
            ZOOKEEPER,
            "org.apache.zookeeper.server.ZooKeeperServerMain",
            "./zoo.cfg",
        ])
        .current_dir(folder);
    Server::launch(command, folder.join("log"), move || {
        exchange(port, "srvr").is_ok_and(|status| status.contains("Mode:"))
    })
}

/// Runs statements in the PostgreSQL database at a URL.
pub fn psql(url: &str, sql: &str) -> Result<String> {
    let mut command = Command::new(program("initdb")?.canonicalize()?.with_file_name("psql"));
    let output = command.args(["--no-psqlrc", "-At", "-c", sql, url]).output()?;
    ensure!(output.status.success(), "{sql}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim_end().to_owned())
}

/// One of the programs that work on a server's folder.
fn postgres_command(name: &str, folder: &Path) -> Result<Command> {
    let mut command = Command::new(program("initdb")?.canonicalize()?.with_file_name(name));
    if nix::unistd::geteuid().is_root() {
        std::os::unix::fs::chown(folder, Some(NOBODY), Some(NOBODY))?;
        command.uid(NOBODY).gid(NOBODY);
    }
    command.current_dir(folder).args(["-D", "data"]);
    Ok(command)
}

fn postgres(folder: &Path, port: u16) -> Result<Server> {
    succeed(postgres_command("initdb", folder)?.args([
        "--username=lab",
        "--auth=trust",
        "--encoding=UTF8",
        "--locale=C",
        "--no-sync",
    ]))?;
    serve_postgres(folder, port)
}

fn serve_postgres(folder: &Path, port: u16) -> Result<Server> {
    let mut server = postgres_command("postgres", folder)?;
    server.args(["-h", "127.0.0.1", "-p", &port.to_string(), "-k", "", "-N", "300"]);
    server.args(["--ssl=on", "--ssl-cert-file=../../cert.pem", "--ssl-key-file=../../key.pem"]);
    Server::launch(server, folder.join("log"), move || {
        postgres_client("pg_isready", port).and_then(|mut client| succeed(&mut client)).is_ok()
    })
}

fn postgres_client(name: &str, port: u16) -> Result<Command> {
    let mut command = Command::new(program("initdb")?.canonicalize()?.with_file_name(name));
    command.args(["-h", "127.0.0.1", "-p", &port.to_string(), "-U", "lab"]);
    Ok(command)
}

fn program(name: &str) -> Result<PathBuf> {
    find_program(name).with_context(|| format!("{name} is not installed"))
}

fn succeed(command: &mut Command) -> Result<()> {
    let output = command.output()?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

fn ask(port: u16, sql: &str) -> Result<String> {
    let answer =
        exchange(port, &format!("POST / HTTP/1.0\r\nContent-Length: {}\r\n\r\n{sql}", sql.len()))?;
    let (head, body) = answer.split_once("\r\n\r\n").context("the answer is cut short")?;
    ensure!(head.contains(" 200 "), "{body}");
    Ok(body.trim_end().to_owned())
}

fn exchange(port: u16, request: &str) -> Result<String> {
    let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
    let mut answer = String::new();
    stream.write_all(request.as_bytes())?;
    stream.read_to_string(&mut answer)?;
    Ok(answer)
}
