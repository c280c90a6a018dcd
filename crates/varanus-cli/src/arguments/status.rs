//! The command line of `status`. The comments on fields are its help text.

use clap::Args;

use super::live::Credentials;

#[derive(Args)]
pub struct Status {
    /// A switch or an agent: a bridge's name, unix:PATH, tcp:HOST[:PORT] or ssl:HOST[:PORT]
    pub target: String,
    /// Print one line of JSON for each query
    #[arg(long)]
    pub json: bool,
    /// Ask again every second: a terminal is kept up to date, and a pipe gets each answer
    #[arg(short, long)]
    pub follow: bool,
    #[command(flatten)]
    pub credentials: Credentials,
}
