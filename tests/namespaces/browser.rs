//! Headless Chromium, driven by WebDriver in a namespace from which it can reach nothing else.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use base64::prelude::*;
use serde_json::json;

use super::*;

const DRIVER: &str = "127.0.0.1:9515";

pub(crate) const TAB: &str = "\u{E004}";
pub(crate) const ENTER: &str = "\u{E007}";
pub(crate) const RIGHT: &str = "\u{E014}";
pub(crate) const DOWN: &str = "\u{E015}";

pub(crate) struct Browser<'a> {
    namespace: &'a Namespace,
    session: String,
    _driver: Service,
}

impl<'a> Browser<'a> {
    pub(crate) fn start(namespace: &'a Namespace) -> Self {
        let driver = start_in(namespace, "chromedriver --port=9515");
        driver.logged("started successfully");
        let mut browser = Self { namespace, session: String::new(), _driver: driver };
        // Whoever can make namespaces is root in them, and as root it starts only without its sandbox.
        let flags = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-background-networking",
            "--window-size=1280,1100",
        ];
        let wanted = json!({ "goog:chromeOptions": { "args": flags }, "goog:loggingPrefs": { "browser": "SEVERE" } });
        let session =
            browser.call("POST", "", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session = format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    pub(crate) fn open(&self, url: &str) {
        self.call("POST", "/url", json!({ "url": url }));
    }

    /// Types into whatever has the focus.
    pub(crate) fn press(&self, keys: &str) {
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })));
        self.call("POST", "/actions", json!({ "actions": [{ "type": "key", "id": "keys", "actions": Value::from_iter(strokes) }] }));
    }

    pub(crate) fn evaluate(&self, expression: &str) -> Value {
        self.call(
            "POST",
            "/execute/sync",
            json!({ "script": format!("return {expression}"), "args": [] }),
        )
    }

    /// Waits for the page to have some text.
    #[track_caller]
    pub(crate) fn shows(&self, text: &str) {
        eventually(text, || {
            self.evaluate("document.body.innerText").as_str()?.contains(text).then_some(())
        });
    }

    /// Presses Tab until an element has the focus.
    #[track_caller]
    pub(crate) fn tab_to(&self, selector: &str) {
        let has_focus = |_: &u32| {
            self.press(TAB);
            self.evaluate(&format!("document.activeElement.matches({selector:?})")) == true
        };
        assert!((0..40).find(has_focus).is_some(), "the keyboard does not reach {selector}");
    }

    /// What scripts have thrown, and what the page's policy has blocked.
    pub(crate) fn errors(&self) -> Vec<Value> {
        let log = self.call("POST", "/se/log", json!({ "type": "browser" }));
        log.as_array()
            .unwrap()
            .iter()
            .filter(|entry| entry["source"] != "network")
            .cloned()
            .collect()
    }

    /// Saves a picture in the folder that `LINEGAUGE_SCREENSHOTS` names, if any.
    pub(crate) fn photograph(&self, name: &str) {
        if let Ok(folder) = std::env::var("LINEGAUGE_SCREENSHOTS") {
            let picture = BASE64_STANDARD
                .decode(self.call("GET", "/screenshot", Value::Null).as_str().unwrap());
            std::fs::write(format!("{folder}/{name}.png"), picture.unwrap()).unwrap();
        }
    }

    fn call(&self, method: &str, path: &str, body: Value) -> Value {
        let mut stream = self.namespace.inside(|| Ok(TcpStream::connect(DRIVER)?)).unwrap();
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let (session, length) = (&self.session, body.len());
        write!(stream, "{method} /session{session}{path} HTTP/1.1\r\nHost: {DRIVER}\r\nContent-Length: {length}\r\n\r\n{body}").unwrap();
        let mut answer = BufReader::new(stream);
        answer.by_ref().lines().find(|line| line.as_ref().unwrap().is_empty());
        let mut values = serde_json::Deserializer::from_reader(answer).into_iter::<Value>();
        values.next().unwrap().unwrap()["value"].take()
    }
}

impl Drop for Browser<'_> {
    fn drop(&mut self) {
        self.call("DELETE", "", Value::Null);
    }
}
