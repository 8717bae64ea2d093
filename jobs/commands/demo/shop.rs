//! A week of a small shop: its members' change feed, a price list for each night, and its orders.

use std::collections::BTreeMap;

use chrono::{DateTime, TimeDelta, Utc};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::sample::seeded;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::storage;

const DAYS: i64 = 7;
const MEMBERS: u32 = 200;
const PRODUCTS: u32 = 40;
const CHANGES_EACH_DAY: i64 = 60;
const ORDERS_EACH_DAY: i64 = 300;
/// Midnight on Monday, 2 June 2025.
const START: DateTime<Utc> = DateTime::from_timestamp_nanos(1_748_822_400_000_000_000);
const PLANS: [&str; 3] = ["free", "standard", "family"];
const CITIES: [&str; 4] = ["Leeds", "Cork", "Ghent", "Porto"];

pub fn write(data: &Location) -> Result<()> {
    let random = &mut seeded(2025);
    let mut database = Database::default();
    let mut prices: Vec<u32> = (0..PRODUCTS)
        .map(|_| random.random_range(200..6000))
        .collect();
    let mut held_up = Vec::new();

    for day in 0..DAYS {
        let midnight = START + TimeDelta::days(day);
        let file = |folder: &str, extension: &str| {
            data.join(&format!("{folder}/{}.{extension}", midnight.date_naive()))
        };

        // The feed delivers some events a day late, and some twice.
        let mut events = std::mem::take(&mut held_up);
        for event in database.day_of_changes(random, midnight) {
            match random.random_range(0..20) {
                0 if day + 1 < DAYS => held_up.push(event),
                1 => events.extend([event.clone(), event]),
                _ => events.push(event),
            }
        }
        storage::put(&file("members", "jsonl"), json_lines(&events))?;
        storage::put(&file("prices", "csv"), price_list(random, &mut prices))?;
        storage::put(
            &file("orders", "jsonl"),
            json_lines(&orders(random, midnight)),
        )?;
    }
    Ok(())
}

fn json_lines(values: &[Value]) -> String {
    values.iter().map(|value| format!("{value}\n")).collect()
}

#[derive(Default)]
struct Database {
    members: BTreeMap<u32, Value>,
    lsn: u64,
}

impl Database {
    /// As Debezium's events. The first day starts with every member.
    fn day_of_changes(&mut self, random: &mut ChaCha8Rng, midnight: DateTime<Utc>) -> Vec<Value> {
        let mut events = Vec::new();
        if self.members.is_empty() {
            events.extend((1..=MEMBERS).map(|id| self.change(random, id, midnight)));
        }
        for number in 0..CHANGES_EACH_DAY {
            let time = midnight + TimeDelta::minutes(1 + number * 24 * 60 / CHANGES_EACH_DAY);
            let id = random.random_range(1..=MEMBERS);
            events.push(self.change(random, id, time));
        }
        events
    }

    fn change(&mut self, random: &mut ChaCha8Rng, id: u32, time: DateTime<Utc>) -> Value {
        self.lsn += 8;
        let source = json!({"lsn": self.lsn, "ts_ms": time.timestamp_millis()});
        let old = self.members.remove(&id);
        if old.is_some() && random.random_bool(0.1) {
            return json!({"op": "d", "before": {"id": id}, "after": null, "source": source});
        }

        let op = if old.is_some() { "u" } else { "c" };
        let mut row = old.unwrap_or_else(|| {
            let plan = PLANS.choose(random);
            json!({"id": id, "plan": plan, "home": {"city": CITIES.choose(random)}})
        });
        row["seen_on"] = time.date_naive().to_string().into();
        if random.random_bool(0.4) {
            row["plan"] = json!(PLANS.choose(random));
        }
        self.members.insert(id, row.clone());
        if op == "u" && random.random_bool(0.03) {
            row["plan"] = "legacy".into();
        }
        json!({"op": op, "before": null, "after": row, "source": source})
    }
}

/// A few products are off the list, a few cost more, and now and then a price cannot be read.
fn price_list(random: &mut ChaCha8Rng, prices: &mut [u32]) -> String {
    let mut csv = "sku,price\n".to_string();
    for (product, cents) in prices.iter_mut().enumerate() {
        match random.random_range(0..60) {
            0 => continue,
            1 => csv += &format!("S{product:02},ask us\n"),
            chance => {
                *cents += if chance < 8 { 50 } else { 0 };
                csv += &format!("S{product:02},{}.{:02}\n", *cents / 100, *cents % 100);
            }
        }
    }
    csv
}

fn orders(random: &mut ChaCha8Rng, midnight: DateTime<Utc>) -> Vec<Value> {
    let mut orders = Vec::new();
    for number in 0..ORDERS_EACH_DAY {
        let time = midnight + TimeDelta::minutes(number * 24 * 60 / ORDERS_EACH_DAY);
        let mut lines = Vec::new();
        for _ in 0..random.random_range(1..4) {
            let sku = format!("S{:02}", random.random_range(0..PRODUCTS));
            lines.push(json!({"sku": sku, "units": random.random_range(1..5)}));
        }
        orders.push(json!({
            "order_no": format!("{}-{number:03}", midnight.format("%m%d")),
            "ordered_at": time.to_rfc3339(),
            "buyer": {"member": random.random_bool(0.8).then(|| random.random_range(1..=MEMBERS))},
            "is_trial": random.random_bool(0.02),
            "lines": lines,
        }));
    }
    orders
}
