//! The text of `ovs-appctl ofpp/show`.

use ofpp_wire::Statistics;

use crate::Agent;
use crate::query::Query;

impl Agent {
    /// A line for each query, oldest first, after one for whatever prevents monitoring.
    pub fn show(&self) -> String {
        let obstacle = self.obstacle().map(|cause| format!("cannot be monitored: {cause}\n"));
        let none = self.queries.is_empty().then(|| "no queries\n".to_string());
        obstacle.into_iter().chain(none).chain(self.in_order().map(|q| self.line(q))).collect()
    }

    fn line(&self, query: &Query) -> String {
        let listed = query.listed(&self.shards, self.now);
        let Statistics { live_runs, memory, packets, matches, overflows, gaps, .. } =
            listed.statistics;
        let mut line = format!(
            "{}: live_runs={live_runs} memory={memory} packets={packets} matches={matches} \
             overflows={overflows} queued={} lost={} gaps={gaps}",
            listed.name.escape_debug(),
            listed.queued,
            listed.lost,
        );
        if listed.statistics.suppressed > 0 {
            line += &format!(" suppressed={}", listed.statistics.suppressed);
        }
        if listed.statistics.exported > 0 {
            line += &format!(" exported={}", listed.statistics.exported);
        }
        if !listed.owner.is_empty() {
            line += &format!(" owner={:?}", listed.owner);
        }
        if let Some(left) = listed.expires_in {
            line += &format!(" (owner absent: removed in {} s)", left.as_secs());
        }
        if let Some(cause) = &listed.stopped {
            line += &format!(" (stopped: {cause})");
        }
        line + "\n"
    }
}
