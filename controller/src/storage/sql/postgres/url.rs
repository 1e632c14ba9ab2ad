//! A PostgreSQL URL, as one configuration for each host. `tokio-postgres` alone would wait for ever
//! on a host that accepts a connection and says nothing, and it lacks libpq's stricter TLS modes.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{self, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::tls;

const USAGE: &str =
    "write its URL like postgres://user:password@host/database, with ?sslmode=verify-full for TLS";
/// How long a host has to answer, if there is no other to try.
const ONLY_HOST_TIMEOUT: Duration = Duration::from_secs(10);
const HOST_TIMEOUT: Duration = Duration::from_secs(3);
const KEEPALIVE: Duration = Duration::from_secs(10);

pub(super) struct Host {
    /// For messages.
    pub(super) name: String,
    pub(super) config: Config,
    pub(super) tls: Option<MakeRustlsConnect>,
    /// How long it has to answer.
    pub(super) timeout: Duration,
}

pub(super) fn hosts(url: &str) -> Result<Vec<Host>> {
    let (url, mode) = take_parameter(url, "sslmode");
    let (url, root_file) = take_parameter(&url, "sslrootcert");
    let all: Config = url.parse().ok().context(USAGE)?;
    // A string of keywords, which is no URL, still has its mode.
    let is_required = all.get_ssl_mode() == SslMode::Require;
    let mode = mode.as_deref().unwrap_or(if is_required { "require" } else { "prefer" });
    let tls = tls::client(mode, root_file.as_deref())?.map(MakeRustlsConnect::new);
    ensure!(
        all.get_target_session_attrs() != TargetSessionAttrs::ReadOnly,
        "a controller must write; remove target_session_attrs=read-only from its URL"
    );

    let count = all.get_hosts().len().max(all.get_hostaddrs().len());
    ensure!(count > 0, USAGE);
    let usual = if count == 1 { ONLY_HOST_TIMEOUT } else { HOST_TIMEOUT };
    let timeout = all.get_connect_timeout().copied().unwrap_or(usual);
    let host = |position: usize| {
        let mut config = without_hosts(&all);
        let port = all.get_ports().get(position).or(all.get_ports().first());
        let port = port.copied().unwrap_or(5432);
        let address = all.get_hostaddrs().get(position);
        let name = match all.get_hosts().get(position) {
            Some(config::Host::Tcp(name)) => name.clone(),
            Some(config::Host::Unix(folder)) => folder.display().to_string(),
            None => address.map(ToString::to_string).unwrap_or_default(),
        };
        config.host(&name).port(port);
        if let Some(address) = address {
            config.hostaddr(*address);
        }
        config.ssl_mode(if tls.is_some() { SslMode::Require } else { SslMode::Disable });
        // This is for each of a name's addresses, so that a second has its turn.
        config.connect_timeout(timeout / 2);
        Host { name: format!("{name}:{port}"), config, tls: tls.clone(), timeout }
    };
    Ok((0..count).map(host).collect())
}

/// The URL without a parameter, and that parameter's last value.
fn take_parameter(url: &str, name: &str) -> (String, Option<String>) {
    // As in `tokio-postgres`, a question mark before the `@` is part of the password.
    let hosts = url.find('@').unwrap_or(0);
    let Some(mark) = url[hosts..].find('?') else { return (url.to_owned(), None) };
    let (start, query) = url.split_at(hosts + mark + 1);
    let prefix = format!("{name}=");
    let (taken, kept): (Vec<_>, Vec<_>) =
        query.split('&').partition(|pair| pair.starts_with(&prefix));
    let decode = |pair: &&str| percent_decode_str(&pair[prefix.len()..]).decode_utf8_lossy().into();
    (start.to_owned() + &kept.join("&"), taken.last().map(decode))
}

/// A `Config` cannot be rid of its hosts, so the rest is copied.
fn without_hosts(all: &Config) -> Config {
    let mut config = Config::new();
    if let Some(user) = all.get_user() {
        config.user(user);
    }
    if let Some(password) = all.get_password() {
        config.password(password);
    }
    if let Some(database) = all.get_dbname() {
        config.dbname(database);
    }
    if let Some(options) = all.get_options() {
        config.options(options);
    }
    if let Some(application) = all.get_application_name() {
        config.application_name(application);
    }
    if let Some(interval) = all.get_keepalives_interval() {
        config.keepalives_interval(interval);
    }
    if let Some(retries) = all.get_keepalives_retries() {
        config.keepalives_retries(retries);
    }
    config
        .ssl_negotiation(all.get_ssl_negotiation())
        .channel_binding(all.get_channel_binding())
        .load_balance_hosts(all.get_load_balance_hosts())
        .keepalives(all.get_keepalives())
        .keepalives_idle(KEEPALIVE)
        .tcp_user_timeout(3 * KEEPALIVE);
    config
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_host_has_its_own_port_and_the_rest_of_the_url() {
        let url = "postgres://u:p?%40@a,[::1]:6432/db?sslmode=verify-full&connect_timeout=7";
        let [first, second] = &hosts(url).unwrap()[..] else { panic!() };
        assert_eq!([&first.name, &second.name], ["a:5432", "::1:6432"]);
        assert_eq!(second.config.get_password(), Some(&b"p?@"[..]));
        assert_eq!(second.config.get_dbname(), Some("db"));
        assert_eq!(second.config.get_ssl_mode(), SslMode::Require);
        assert_eq!(second.timeout, Duration::from_secs(7));
    }

    #[test]
    fn a_string_of_keywords_keeps_its_tls() {
        assert!(hosts("host=a user=u sslmode=require").unwrap()[0].tls.is_some());
    }

    #[test]
    fn a_mistake_is_named_without_repeating_the_password() {
        for (query, expected) in [
            ("sslmode=verify", "unknown sslmode \"verify\""),
            ("sslmode=verify-ca", "add sslrootcert=FILE"),
            ("sslmode=verify-ca&sslrootcert=system", "add sslrootcert=FILE"),
            ("sslrootcert=/no%20such/file", "cannot use sslrootcert /no such/file"),
            ("sslrootcert=/dev/null", "no certificate"),
            ("target_session_attrs=read-only", "must write"),
            ("colour=red", "write its URL like"),
        ] {
            let error = hosts(&format!("postgres://u:secret@a/db?{query}")).err().unwrap();
            let message = format!("{error:#}");
            assert!(message.contains(expected) && !message.contains("secret"), "{message}");
        }
    }
}
