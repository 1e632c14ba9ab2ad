//! The metrics, the alert rules and the dashboards, with a real Prometheus.

use super::*;

/// A Prometheus that scrapes each second.
pub(crate) struct Prometheus<'a> {
    namespace: &'a Namespace,
    _server: Service,
    scratch: Scratch,
}

impl<'a> Prometheus<'a> {
    pub(crate) fn start(namespace: &'a Namespace, targets: &[&str]) -> Self {
        let scratch = Scratch::new();
        let job = format!(
            "{{ job_name: linegauge, scrape_interval: 1s, static_configs: [{{ targets: {targets:?} }}] }}"
        );
        let config = scratch.write("prometheus.yml", format!("scrape_configs: [{job}]"));
        let storage = scratch.path("storage");
        let line = format!(
            "prometheus --config.file={config} --storage.tsdb.path={storage} --web.listen-address=127.0.0.1:9090"
        );
        Self { namespace, _server: start_in(namespace, &line), scratch }
    }

    /// Waits until an expression has a value.
    #[track_caller]
    pub(crate) fn value(&self, expression: &str) -> f64 {
        let query: String = expression.bytes().map(|byte| format!("%{byte:02X}")).collect();
        eventually(expression, || {
            let answer = fetch_in(
                self.namespace,
                &format!("http://127.0.0.1:9090/api/v1/query?query={query}"),
            )?;
            let answer: Value = serde_json::from_str(&answer).ok()?;
            let mut values = answer["data"]["result"]
                .as_array()?
                .iter()
                .filter_map(|series| series["value"][1].as_str()?.parse::<f64>().ok());
            values.find(|value| value.is_finite())
        })
    }

    #[track_caller]
    pub(crate) fn check_page(&self, target: &str) {
        let page = self
            .scratch
            .write("page", fetch_in(self.namespace, &format!("http://{target}/metrics")).unwrap());
        stdout(
            command("promtool check metrics")
                .stdin(std::fs::File::open(page).unwrap())
                .output()
                .unwrap(),
        );
    }
}

pub(crate) fn each_alert_fires_for_its_trouble_and_no_other() {
    run("promtool check rules packaging/prometheus/alerts.yml");
    run("promtool test rules packaging/prometheus/alerts-test.yml");
}

pub(crate) fn the_demo_on_emulated_lines_gives_every_dashboard_query_data() {
    let namespace = Namespace::new().unwrap();
    let demo = start_in(&namespace, "linegauge demo");
    let targets = [demo.logged("Metrics:  http://"), demo.logged("/metrics and http://")];
    let targets = targets.each_ref().map(|target| target.trim_end_matches("/metrics"));
    let prometheus = Prometheus::start(&namespace, &targets);
    for home in ["fibre", "cable", "dsl"] {
        demo.logged(&format!("{home:<11}downstream  measured"));
    }
    demo.logged("skipped       cross-traffic");

    let variables = [
        ("$isp", ".*"),
        ("$tier", ".*"),
        ("$region", ".*"),
        ("$instance", ".*"),
        ("$by", "isp"),
        ("$window", "1h"),
        ("$__rate_interval", "1m"),
    ];
    let mut queries = 0;
    for file in std::fs::read_dir("packaging/grafana").unwrap() {
        let dashboard: Value =
            serde_json::from_slice(&std::fs::read(file.unwrap().path()).unwrap()).unwrap();
        for variable in dashboard["templating"]["list"].as_array().unwrap() {
            let choices = variable["query"].as_str().unwrap().strip_prefix("label_values(");
            if let Some((metric, label)) =
                choices.and_then(|choices| choices.trim_end_matches(')').split_once(", "))
            {
                prometheus.value(&format!("{metric}{{{label}!=''}}"));
            }
        }
        for target in dashboard["panels"]
            .as_array()
            .unwrap()
            .iter()
            .flat_map(|panel| panel["targets"].as_array().unwrap())
        {
            let expression = target["expr"].as_str().unwrap().to_owned();
            prometheus.value(
                &variables.iter().fold(expression, |text, (name, value)| text.replace(name, value)),
            );
            queries += 1;
        }
    }
    assert!(queries > 20);
    targets.iter().for_each(|target| prometheus.check_page(target));
    demo.interrupt();
}
