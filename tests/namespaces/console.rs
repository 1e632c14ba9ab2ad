//! The web console of the demo, by keyboard alone.

use super::browser::{Browser, DOWN, ENTER, RIGHT};
use super::*;

const MARKUP: &str = "<img src=x onerror=alert(1)>";

pub(crate) fn the_console_works_in_a_browser() {
    let (namespace, scratch) = (Namespace::new().unwrap(), Scratch::new());
    let demo = start_in(&namespace, "linegauge demo --loopback");
    let (link, data) = (demo.logged("Console:  "), demo.logged("--data "));
    let (site, _) = link.split_once("/login").unwrap();
    let operate = |command: &str| run(&format!("linegauge {command} --data {data}"));
    let browser = Browser::start(&namespace);

    // Nothing is shown without a token that may read, and the page that was wanted is kept.
    browser.open(&format!("{site}/plans"));
    browser.press(&(operate("token create") + ENTER));
    browser.shows("Not logged in");
    let token = json_lines(&operate("token create --role read-only --json")).remove(0);
    browser.press(&(token["token"].as_str().unwrap().to_owned() + ENTER));
    browser.shows("demo, revision 1");
    browser.photograph("plans");
    operate(&format!("token revoke {}", token["id"].as_str().unwrap()));
    browser.open(&format!("{site}/agents"));
    browser.shows("Make one with");

    browser.open(&link);
    for text in
        ["Partly simulated", "silent for over an hour", "simulated-004", "delivered of a fixed"]
    {
        browser.shows(text);
    }
    browser.photograph("fleet");

    browser.tab_to("[type=search]");
    browser.press(&format!("LOCATION-ID=000002{ENTER}"));
    browser.shows("Silent only");
    assert_eq!(browser.evaluate("document.querySelector('tbody').rows.length"), 1);
    browser.tab_to("tbody a");
    browser.press(ENTER);
    browser.shows("This line does not exist");
    assert_eq!(browser.evaluate("document.querySelectorAll('.plot').length"), 5);
    browser.photograph("agent");

    browser.tab_to(".grid a");
    browser.press(&format!("{RIGHT}{DOWN}{ENTER}"));
    browser.shows("Slots of simulated-002");
    browser.tab_to("tbody a");
    browser.press(ENTER);
    browser.shows("\"planned\":");

    browser.open(&format!("{site}/reports?by=isp"));
    browser.shows("80/80 consistent rate");
    browser.photograph("report");

    operate(&format!(
        "roster import {}",
        scratch.write("roster.csv", format!("agent,isp\nsimulated-001,{MARKUP}"))
    ));
    for page in [
        "agents",
        "agents/simulated-001",
        "reports?label=isp%3D%3Cimg+src%3Dx+onerror%3Dalert(1)%3E",
    ] {
        browser.open(&format!("{site}/{page}"));
        browser.shows(MARKUP);
    }
    assert_eq!(browser.errors(), [Value::Null; 0]);
    demo.interrupt();
}
