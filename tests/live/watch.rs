//! Every property that a site can set up, installed on one bridge.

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

pub struct Watch {
    subscriptions: BTreeMap<&'static str, Subscription>,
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
            for entry in catalogue::entries() {
                if let Some(query) = configured(entry, settings) {
                    let name = entry.name();
                    all.insert(name, switch.install(query).await.expect(name));
                }
            }
            (switch, all)
        });
        Watch { subscriptions, switch, runtime }
    }

    /// Waits until so much time has passed on the switch.
    pub fn let_pass(&self, time: Duration) {
        let timer = varanus! { not see p: arrival within {time} | p.inPt = 4000 }.named("timer");
        self.runtime.block_on(async {
            let mut timer = self.switch.install(timer).await.unwrap();
            next_match(&mut timer).await.expect("the time passes");
            timer.remove().await.unwrap();
        });
    }

    /// Waits until each of these properties has matched.
    #[track_caller]
    pub fn expect(&mut self, properties: &str) {
        for name in properties.split_whitespace() {
            let subscription = self.subscriptions.get_mut(name).expect(name);
            let found = self.runtime.block_on(next_match(subscription));
            assert!(found.is_some(), "{name} did not match");
        }
    }

    /// Lets the deadlines pass, stops, and gives the matches that were not expected, by property.
    pub fn finish(self) -> BTreeMap<&'static str, Vec<Match>> {
        self.let_pass(LONGEST_WAIT);
        let mut alarms = BTreeMap::<_, Vec<_>>::new();
        self.runtime.block_on(async {
            for (name, mut subscription) in self.subscriptions {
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

    /// Checks that the only alarms are from these properties, whose assumptions the network breaks.
    #[track_caller]
    pub fn assert_quiet_but_for(self, unsuited: &[&str]) {
        let alarms = self.finish();
        let first = alarms.values().map(|all| format!("{} times: {}", all.len(), all[0]));
        let first = first.collect::<Vec<_>>().join("\n");
        assert_eq!(alarms.into_keys().collect::<Vec<_>>(), unsuited, "\n{first}");
    }
}

async fn next_match(subscription: &mut Subscription) -> Option<Match> {
    match tokio::time::timeout(PATIENCE, subscription.next()).await.ok()? {
        Some(Event::Match(found)) => Some(found),
        other => panic!("not a match: {other:?}"),
    }
}
