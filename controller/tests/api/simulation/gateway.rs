//! A gateway that keeps to the protocol and remembers what it recorded, its copies, and its faults.

use std::collections::BTreeMap;

use axum::http::{header, request};
use linegauge_schemas::calendar::Assignment;

use super::*;

/// What every honest test finds.
pub(super) const TRUE_BPS: f64 = 40e6;

#[derive(Clone)]
pub(super) struct Gateway {
    pub(super) identity: Identity,
    pub(super) recorded: BTreeMap<Timestamp, Record>,
    pub(super) offline_until: u32,
    pub(super) copied_until: u32,
    credential: Secret,
    instance: Instance,
    is_copy: bool,
    was_refused: bool,
    /// Whether the controller has taken a batch since the last boot.
    has_delivered: bool,
    assignments: Vec<Assignment>,
    version: String,
    /// Slots before this have been recorded, as far as the gateway knows of them.
    done: Timestamp,
    queue: Vec<Record>,
}

impl Gateway {
    pub(super) async fn join(world: &mut World, name: &str) -> Self {
        let (identity, credential) = world.join(name).await;
        Self {
            identity,
            recorded: BTreeMap::new(),
            offline_until: 0,
            copied_until: 0,
            credential,
            instance: new_instance(world),
            is_copy: false,
            was_refused: false,
            has_delivered: false,
            assignments: Vec::new(),
            version: String::new(),
            done: world.truth(),
            queue: Vec::new(),
        }
    }

    pub(super) fn reboot(&mut self, world: &mut World) {
        self.instance = new_instance(world);
        self.has_delivered = false;
    }

    pub(super) fn is_settled(&self, world: &World) -> bool {
        self.has_delivered && world.step >= self.offline_until
    }

    /// The copy is paused, so it skips every slot.
    pub(super) fn copy(&mut self, world: &mut World, until: u32) -> Self {
        self.copied_until = until;
        Self { instance: new_instance(world), is_copy: true, ..self.clone() }
    }

    pub(super) async fn take_turn(&mut self, world: &mut World) {
        self.record(world, if self.is_copy { Some(Reason::Suppressed) } else { None });
        if world.step >= self.offline_until {
            self.pull(world).await;
            self.push(world).await;
        }
    }

    /// Sends good results for slots that nobody planned, and an impossible one for the next slot.
    pub(super) async fn talk_nonsense(&mut self, world: &mut World) {
        let Some(assignment) = self.assignments.last() else { return };
        let next = assignment.slots(&self.identity, world.truth(), Timestamp::MAX).next().unwrap();
        let real = assignment.record(&self.identity.name, &next, Outcome::Measured, None);
        let changes: [fn(&mut Record); 4] = [
            |record| record.slot -= SignedDuration::from_secs(1),
            |record| record.revision = Some(999),
            |record| record.task = name("invented"),
            |record| record.result = Some(json!({ "sustained_bps": 1e200 })),
        ];
        let records = changes.map(|change| {
            let mut record = measured(real.clone(), 900e6);
            change(&mut record);
            record.derive_id();
            record
        });
        let request = self.signed(Request::post(route::RECORDS));
        let answer = world.call(request, json!({ "records": records }).to_string()).await;
        if let Ok(receipt) = serde_json::from_slice::<Receipt>(answer.body()) {
            let counts = (receipt.stored, receipt.not_owed, receipt.rejected.len());
            assert_eq!(counts, (0, 3, 1), "{receipt:?} with LINEGAUGE_SEED={}", world.seed);
            world.seen.extend(["a record was not owed", "a record was rejected"]);
        }
    }

    fn record(&mut self, world: &World, reason: Option<Reason>) {
        for assignment in &self.assignments {
            for slot in assignment.slots(&self.identity, self.done, world.truth()) {
                let agent = &self.identity.name;
                let record = match &reason {
                    None => {
                        measured(assignment.record(agent, &slot, Outcome::Measured, None), TRUE_BPS)
                    }
                    Some(Reason::PlanLate) => {
                        assignment.record(agent, &slot, Outcome::Missed, reason.clone())
                    }
                    Some(_) => assignment.record(agent, &slot, Outcome::Skipped, reason.clone()),
                };
                self.recorded.entry(record.slot).or_insert_with(|| {
                    self.queue.push(record.clone());
                    record
                });
            }
        }
        self.done = world.truth();
    }

    async fn pull(&mut self, world: &mut World) {
        let query = InstructionsQuery {
            ended_after: Some(Timestamp::UNIX_EPOCH),
            copy: self.was_refused,
            ..InstructionsQuery::default()
        };
        let uri = format!("{}?{}", route::INSTRUCTIONS, serde_html_form::to_string(query).unwrap());
        let request = self.signed(Request::get(uri)).header(header::IF_NONE_MATCH, &self.version);
        let answer = world.call(request, String::new()).await;
        match answer.status().as_u16() {
            200 => {
                let told: Instructions = serde_json::from_slice(answer.body()).unwrap();
                let known = self.assignments.len();
                self.assignments =
                    told.assignments.into_iter().map(|each| each.read().unwrap()).collect();
                self.version = answer.headers()[header::ETAG].to_str().unwrap().to_owned();
                self.done = self.assignments.get(known).map_or(self.done, |new| new.since);
                self.record(world, Some(Reason::PlanLate));
            }
            304 => {}
            409 if self.is_copy => {
                self.was_refused = true;
                world.seen.insert("a copy was refused");
            }
            _ => panic!("{answer:?} with LINEGAUGE_SEED={}", world.seed),
        }
    }

    async fn push(&mut self, world: &mut World) {
        if self.queue.is_empty() {
            return;
        }
        let request = self.signed(Request::post(route::RECORDS));
        let batch = json!({ "records": self.queue }).to_string();
        let Some(answer) = world.call_and_maybe_leave(request, batch).await else { return };
        if answer.status() == 503 {
            world.seen.insert("an upload waited");
            return;
        }
        let receipt: Receipt = serde_json::from_slice(answer.body()).unwrap();
        let taken = receipt.stored + receipt.duplicates;
        assert!(
            taken == self.queue.len() && !self.is_copy,
            "{receipt:?} with LINEGAUGE_SEED={}",
            world.seed
        );
        world.seen.extend((receipt.duplicates > 0).then_some("a record was sent twice"));
        self.queue.clear();
        self.has_delivered = true;
    }

    fn signed(&self, request: request::Builder) -> request::Builder {
        request
            .header(header::AUTHORIZATION, format!("Bearer {}", self.credential))
            .header(INSTANCE_HEADER, self.instance.to_string())
    }
}

fn new_instance(world: &mut World) -> Instance {
    Instance { host: world.random.u64(..), run: world.random.u64(..) }
}

fn measured(mut record: Record, bps: f64) -> Record {
    record.started = Some(record.slot);
    record.ended = Some(record.slot + SignedDuration::from_secs(4));
    record.result = Some(json!({ "sustained_bps": bps }));
    record
}
