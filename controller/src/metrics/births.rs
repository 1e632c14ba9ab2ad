//! Showing a new series at zero first. `increase()` and `rate()` count only what a series gains
//! between two scrapes, so they would miss the value that it is born with.

use std::collections::HashSet;
use std::sync::Mutex;

use prometheus::proto::{Counter, Metric, MetricFamily, MetricType};

use crate::threads::lock;

/// The counters and histograms that Prometheus has seen, each as its name and its labels' values.
#[derive(Default)]
pub(super) struct Births(Mutex<HashSet<Vec<String>>>);

impl Births {
    /// Sets to zero each series that this has not been given before.
    pub(super) fn zero_new(&self, families: &mut [MetricFamily]) {
        let mut seen = lock(&self.0);
        for family in families {
            let zero = match family.get_field_type() {
                MetricType::COUNTER => |series: &mut Metric| series.set_counter(Counter::default()),
                MetricType::HISTOGRAM => zero_histogram,
                _ => continue,
            };
            let name = family.name().to_owned();
            for series in family.mut_metric() {
                let labels = series.get_label().iter().map(|label| label.value().to_owned());
                if seen.insert(labels.chain([name.clone()]).collect()) {
                    zero(series);
                }
            }
        }
    }
}

fn zero_histogram(series: &mut Metric) {
    let mut histogram = series.get_histogram().clone();
    let mut buckets = histogram.get_bucket().to_vec();
    buckets.iter_mut().for_each(|bucket| bucket.set_cumulative_count(0));
    histogram.set_bucket(buckets);
    histogram.set_sample_count(0);
    histogram.set_sample_sum(0.0);
    series.set_histogram(histogram);
}

#[cfg(test)]
mod tests {
    use prometheus::core::Collector;
    use prometheus::{HistogramOpts, HistogramVec, TextEncoder};

    use super::*;

    #[test]
    fn a_histogram_is_empty_at_its_first_scrape_while_its_older_siblings_are_whole() {
        let options = HistogramOpts::new("h", "help").buckets(vec![5.0]);
        let histogram = HistogramVec::new(options, &["isp"]).unwrap();
        let births = Births::default();
        let scrape = |isp: &str| {
            let mut families = histogram.collect();
            births.zero_new(&mut families);
            let page = TextEncoder::new().encode_to_string(&families).unwrap();
            let lines = page.lines().filter(|line| line.contains(isp));
            lines.map(|line| line.rsplit(' ').next().unwrap()).collect::<Vec<_>>().join(" ")
        };
        histogram.with_label_values(&["Acme"]).observe(3.0);
        assert_eq!(scrape("Acme"), "0 0 0 0");
        histogram.with_label_values(&["Bolt"]).observe(4.0);
        assert_eq!(scrape("Acme"), "1 1 3 1");
        assert_eq!(scrape("Bolt"), "1 1 4 1");
    }
}
