//! `trax cron`.

use chrono::{DateTime, NaiveDate, NaiveTime, SecondsFormat, Utc};
use trax_engine::Cron;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Five fields, or six with seconds first
    #[arg(value_name = "EXPR")]
    expression: String,
    /// The IANA zone whose clock the expression reads
    #[arg(long, value_name = "ZONE", default_value = "UTC")]
    tz: String,
    /// Start after this time instead of now, as in 2030-01-31T09:00:00Z. A date alone is its midnight in UTC
    #[arg(long, value_name = "TIME", value_parser = read_time)]
    after: Option<DateTime<Utc>>,
    /// How many times, up to 1,000
    #[arg(long, value_name = "N", default_value_t = 5)]
    count: usize,
}

impl Options {
    pub(crate) fn run(self) -> anyhow::Result<String> {
        let schedule = Cron::expression(self.expression).in_zone(self.tz);
        let times = schedule.upcoming(self.after.unwrap_or_else(Utc::now), self.count)?;
        schedule.__warning().iter().for_each(|warning| eprintln!("warning: {warning}"));
        Ok(times
            .iter()
            .map(|time| time.to_rfc3339_opts(SecondsFormat::Secs, true) + "\n")
            .collect())
    }
}

fn read_time(text: &str) -> Result<DateTime<Utc>, &'static str> {
    let without_seconds =
        |_| DateTime::parse_from_str(text, "%Y-%m-%dT%H:%M%#z").map(|time| time.to_utc());
    let date = |_| text.parse::<NaiveDate>().map(|date| date.and_time(NaiveTime::MIN).and_utc());
    let time = text.parse().or_else(without_seconds).or_else(date);
    time.map_err(|_| "write it as 2030-01-31, or with a time and a zone, as 2030-01-31T09:00:00Z")
}
