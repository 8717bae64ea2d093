//! The calls to Glue's JSON API.

use serde_json::{Value, json};

use super::hive::table_input;
use crate::base::error::{Error, Result};
use crate::lake::Snapshot;
use crate::storage::{self, Service};

pub struct Glue(Service);

impl Glue {
    pub fn connect() -> Result<Glue> {
        storage::glue().map(Glue)
    }

    /// Asks first, so that a role which may not create databases can use those that are there.
    pub fn create_database(&self, name: &str) -> Result<()> {
        if self.call("GetDatabase", &json!({"Name": name}))?.is_none() {
            self.call("CreateDatabase", &json!({"DatabaseInput": {"Name": name}}))?;
        }
        Ok(())
    }

    /// Says what it did.
    pub fn register(&self, database: &str, table: &Snapshot) -> Result<&'static str> {
        let mut wanted = table_input(table);
        let name = &table.name.name;
        let Some(found) =
            self.call("GetTable", &json!({"DatabaseName": database, "Name": name}))?
        else {
            self.call(
                "CreateTable",
                &json!({"DatabaseName": database, "TableInput": wanted}),
            )?;
            return Ok("created");
        };

        let found = &found["Table"];
        let descriptor = &found["StorageDescriptor"];
        // Spark keeps the true location in `path`.
        let locations = [
            &descriptor["Location"],
            &descriptor["SerdeInfo"]["Parameters"]["path"],
        ];
        let is_ours = |location: &&Value| {
            location.as_str().map(|text| text.trim_end_matches('/'))
                == Some(&table.location.full_name())
        };
        if !locations.iter().any(is_ours) {
            return Err(Error::usage(format!(
                "{database}.{name} is another table, at {}; drop it in Glue, or choose another prefix",
                locations[0]
            )));
        }
        if holds(found, &wanted) {
            return Ok("up to date");
        }

        keep_additions(&mut wanted, found);
        self.call(
            "UpdateTable",
            &json!({"DatabaseName": database, "TableInput": wanted}),
        )?;
        Ok("updated")
    }

    /// `None` if what it gets is not there, or what it creates has been made meanwhile.
    fn call(&self, action: &str, input: &Value) -> Result<Option<Value>> {
        let request = http::Request::post(&self.0.url)
            .header("content-type", "application/x-amz-json-1.1")
            .header("x-amz-target", format!("AWSGlue.{action}"));
        let reply = self.0.call(request, serde_json::to_vec(input)?)?;
        let body: Value = serde_json::from_str(reply.body()).unwrap_or_default();
        if reply.status().is_success() {
            return Ok(Some(body));
        }

        let code = body["__type"]
            .as_str()
            .and_then(|name| name.rsplit('#').next());
        let words = body["Message"]
            .as_str()
            .or(body["message"].as_str())
            .unwrap_or_default();
        let refusal = |why: &str| format!("Glue refuses {action}: {why}");
        match code.unwrap_or_default() {
            "EntityNotFoundException" if action.starts_with("Get") => Ok(None),
            "AlreadyExistsException" => Ok(None),
            "InvalidInputException" | "ValidationException" => Err(Error::usage(refusal(words))),
            "AccessDeniedException" => Err(Error::retry(refusal(&format!(
                "allow glue:{action} to the role"
            )))),
            // The words of other refusals may quote the credentials.
            code => Err(Error::retry(refusal(&format!("{} {code}", reply.status())))),
        }
    }
}

/// Whether all of `wanted` is in `found`, to which Glue and others add.
fn holds(found: &Value, wanted: &Value) -> bool {
    match (found, wanted) {
        (_, Value::Object(fields)) => fields
            .iter()
            .all(|(name, value)| holds(&found[name], value)),
        (Value::Array(theirs), Value::Array(ours)) => {
            theirs.len() == ours.len()
                && theirs
                    .iter()
                    .zip(ours)
                    .all(|(their, our)| holds(their, our))
        }
        _ => found == wanted,
    }
}

/// An update replaces the whole table, and with it what others have noted.
fn keep_additions(wanted: &mut Value, found: &Value) {
    for (name, value) in found["Parameters"].as_object().into_iter().flatten() {
        if wanted["Parameters"].get(name).is_none() && !name.starts_with("spark.sql.sources.schema")
        {
            wanted["Parameters"][name] = value.clone();
        }
    }
    let theirs = found["StorageDescriptor"]["Columns"].as_array();
    let ours = wanted["StorageDescriptor"]["Columns"].as_array_mut();
    for column in ours.into_iter().flatten() {
        let is_same = |other: &&Value| other["Name"] == column["Name"];
        let same = theirs.into_iter().flatten().find(is_same);
        if let Some(comment) = same.and_then(|same| same.get("Comment"))
            && column.get("Comment").is_none()
        {
            column["Comment"] = comment.clone();
        }
    }
    for name in ["Description", "Owner"] {
        if wanted.get(name).is_none() && !found[name].is_null() {
            wanted[name] = found[name].clone();
        }
    }
}
