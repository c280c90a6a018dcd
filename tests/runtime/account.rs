//! The books of a query that every packet matches.
//!
//! Each match must name the very packet that the matches and losses before it lead one to expect,
//! so a duplicate, a silent gap or a miscounted loss fails the test where it happens.

use varanus::runtime::{Event, Subscription, Switch};

use crate::lab::{Lab, every_packet, soon};

pub struct Account {
    events: Subscription,
    name: String,
    pub delivered: u64,
    pub lost: u64,
    /// The number of the packet before the first that the query saw, once it is known.
    origin: Option<u64>,
}

impl Account {
    pub async fn open(switch: &Switch) -> Account {
        Account::named(switch, "every_packet").await
    }

    pub async fn named(switch: &Switch, name: &str) -> Account {
        let events = soon(switch.install(every_packet().named(name))).await.unwrap();
        Account::of(events, name)
    }

    pub fn of(events: Subscription, name: &str) -> Account {
        Account { events, name: name.into(), delivered: 0, lost: 0, origin: None }
    }

    pub fn total(&self) -> u64 {
        self.delivered + self.lost
    }

    /// Enters the next event, and gives it unless it is a match or a loss.
    async fn enter(&mut self) -> Option<Event> {
        match soon(self.events.next()).await.expect("the query is running") {
            Event::Match(found) => {
                self.delivered += 1;
                let origin = found.packet().unwrap() - self.total();
                assert_eq!(origin, *self.origin.get_or_insert(origin), "out of place: {found}");
            }
            Event::Lost(count) => self.lost += count,
            news @ Event::StateLost(_) => {
                (self.delivered, self.lost, self.origin) = (0, 0, None);
                return Some(news);
            }
            news => return Some(news),
        }
        None
    }

    /// Reads up to the next event that is neither a match nor a loss.
    pub async fn news(&mut self) -> Event {
        loop {
            if let Some(news) = self.enter().await {
                return news;
            }
        }
    }

    /// Reads until the books show what the test sent and the switch made. Gives any other events.
    pub async fn reach(&mut self, lab: &Lab, made: u64) -> Vec<Event> {
        let mut news = Vec::new();
        while self.total() < made {
            news.extend(self.enter().await);
        }
        assert_eq!((self.total(), lab.counter(&self.name, "matches")), (made, made));
        news
    }

    /// The same, where nothing else may happen.
    pub async fn balance(&mut self, lab: &Lab, made: u64) {
        assert_eq!(self.reach(lab, made).await, []);
    }

    /// Stops the query, and checks that nothing is missing or left over. Gives the matches made.
    pub async fn close(mut self) -> u64 {
        self.events.stop();
        let last = self.news().await;
        let Event::Stopped(last) = last else { panic!("not stopped: {last}") };
        assert_eq!((self.total(), last.packets), (last.matches, last.matches));
        assert_eq!(soon(self.events.next()).await, None);
        last.matches
    }
}
