//! Every property that a site can set up, installed on one bridge.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use tokio::runtime::Runtime;
use varanus::runtime::{Event, Monitor, Options, Subscription, Switch};
use varanus::{Match, Query, catalogue, varanus};
use varanus_sandbox::Sandbox;

/// Far more than anything takes, even on a crowded machine.
const PATIENCE: Duration = Duration::from_secs(60);
/// More than any property here waits for an answer.
const LONGEST_WAIT: Duration = Duration::from_secs(11);
/// How often traffic is sent before a test gives up on it.
const ROUNDS: u32 = 5;
/// These are right to alarm when a host, a controller or the switch gets no processor for a while.
const HURT_BY_STALLS: [&str; 10] = [
    "bfd_went_quiet",
    "dns_answer_late",
    "dns_query_repeated",
    "learned_frame_leaked",
    "learning_flood_after_learned",
    "neighbour_solicitation_unanswered",
    "segments_reordered",
    "syn_repeated",
    "time_exceeded_missing",
    "zero_window",
];

pub struct Watch {
    subscriptions: RefCell<BTreeMap<&'static str, Subscription>>,
    switch: Switch,
    runtime: Runtime,
}

/// `None` if the settings leave out a parameter that must be set.
fn configured(entry: catalogue::Entry, settings: &str) -> Option<Query> {
    let own = |setting: &str| {
        let (name, value) = setting.split_once('=').unwrap();
        let name = name.strip_prefix(&format!("{}.", entry.name())).unwrap_or(name);
        let has_it = entry.source().contains(&format!("\nlet {name} ="));
        has_it.then(|| (name.to_owned(), value.to_owned()))
    };
    let settings: Vec<_> = settings.split_whitespace().filter_map(own).collect();
    let file = varanus_lang::check_text(entry.source(), entry.name(), &settings).unwrap();
    file.unset.is_empty().then(|| file.queries[0].compile().into())
}

impl Watch {
    /// A setting is `NAME=VALUE` for every property that has that parameter, or `PROPERTY.NAME=VALUE`.
    pub fn start(sandbox: &Sandbox, bridge: &str, settings: &str) -> Watch {
        let runtime = Runtime::new().unwrap();
        let target = format!("unix:{}", sandbox.management_socket(bridge).display());
        let (switch, subscriptions) = runtime.block_on(async {
            let monitor = Monitor::new(Options::default().keep_alive(PATIENCE));
            let (switch, mut all) = (monitor.connect(&target).await.unwrap(), BTreeMap::new());
            for entry in catalogue::entries().filter(|it| !it.is_network_wide()) {
                if let Some(query) = configured(entry, settings) {
                    let name = entry.name();
                    all.insert(name, switch.install(query).await.expect(name));
                }
            }
            (switch, all)
        });
        Watch { subscriptions: subscriptions.into(), switch, runtime }
    }

    /// Waits until so much time has passed on the switch.
    pub fn let_pass(&self, time: Duration) {
        let timer = varanus! { not see p: arrival within {time} | p.inPt = 4000 }.named("timer");
        self.runtime.block_on(async {
            let mut timer = self.switch.install(timer).await.unwrap();
            next_match(&mut timer, PATIENCE).await.expect("the time passes");
            timer.remove().await.unwrap();
        });
    }

    fn matches_within(&self, name: &str, time: Duration) -> bool {
        let mut subscriptions = self.subscriptions.borrow_mut();
        self.runtime.block_on(next_match(subscriptions.get_mut(name).expect(name), time)).is_some()
    }

    /// Waits until each of these properties has matched, on traffic that goes on by itself.
    #[track_caller]
    pub fn expect(&self, properties: &str) {
        for name in properties.split_whitespace() {
            assert!(self.matches_within(name, PATIENCE), "{name} did not match");
        }
    }

    /// Runs `traffic` until each of these properties has matched. Once may not do: a host can speak
    /// up in between, and a stall can stretch or squeeze the gap between two packets.
    #[track_caller]
    pub fn provoke<T>(&self, properties: &str, mut traffic: impl FnMut() -> T) {
        let mut missing: Vec<_> = properties.split_whitespace().collect();
        for round in 1..=ROUNDS {
            traffic();
            missing.retain(|name| !self.matches_within(name, LONGEST_WAIT));
            if missing.is_empty() {
                return;
            }
            println!("round {round}: no match of {missing:?}");
        }
        panic!("{missing:?} did not match");
    }

    /// Checks that these properties, which wait for a second at most, have not matched.
    #[track_caller]
    pub fn assert_silent(&self, properties: &str) {
        self.let_pass(Duration::from_millis(1500));
        for name in properties.split_whitespace() {
            assert!(!self.matches_within(name, Duration::ZERO), "{name} matched");
        }
    }

    /// Lets the deadlines pass, stops, and gives the matches that were not expected, by property.
    pub fn finish(self) -> BTreeMap<&'static str, Vec<Match>> {
        self.let_pass(LONGEST_WAIT);
        let mut alarms = BTreeMap::<_, Vec<_>>::new();
        self.runtime.block_on(async {
            for (name, mut subscription) in self.subscriptions.into_inner() {
                subscription.stop();
                while let Some(event) = subscription.next().await {
                    match event {
                        Event::Match(found) => alarms.entry(name).or_default().push(found),
                        Event::Stopped(totals) => assert!(totals.packets > 0, "{name} saw nothing"),
                        other => panic!("{name}: {other}"),
                    }
                }
            }
        });
        alarms
    }
}

/// Checks that a healthy network alarms only the properties whose assumptions it breaks.
///
/// `watched` starts watches and sends traffic, and gives each watch with those properties. It is
/// run again if the machine may have stalled, since the network was then not healthy.
#[track_caller]
pub fn assert_quiet<const N: usize>(mut watched: impl FnMut() -> [(Watch, &'static str); N]) {
    for round in 1..=ROUNDS {
        let mut unexpected = Vec::new();
        for (watch, unsuited) in watched() {
            let mut alarms = watch.finish();
            for name in unsuited.split_whitespace() {
                assert!(alarms.remove(name).is_some(), "{name} did not match");
            }
            unexpected.extend(alarms);
        }
        if unexpected.is_empty() {
            return;
        }
        for (_, all) in &unexpected {
            println!("round {round}, {} times: {}", all.len(), all[0]);
        }
        if !unexpected.iter().any(|(name, _)| HURT_BY_STALLS.contains(name)) {
            break;
        }
    }
    panic!("a healthy network raised alarms");
}

/// Passes over word of losses, which a storm may cause.
async fn next_match(subscription: &mut Subscription, time: Duration) -> Option<Match> {
    let first = async {
        loop {
            match subscription.next().await.expect("the query runs") {
                Event::Match(found) => return found,
                other => println!("{other}"),
            }
        }
    };
    tokio::time::timeout(time, first).await.ok()
}
