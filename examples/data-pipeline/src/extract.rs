//! Checks one region's CSV file, and stages its rows.

use std::borrow::Cow;
use std::sync::Arc;

use anyhow::ensure;
use csv::{ReaderBuilder, StringRecord, Trim};
use encoding_rs::{UTF_8, WINDOWS_1252};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::prelude::*;

use crate::folder::Folder;

const LAST_LINE: &str = "\0";

/// Stages a region's sales, and says how many there are.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Extract {
    /// The name of its file, without `.csv`.
    pub region: String,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Sale {
    pub(crate) product: String,
    pub(crate) quantity: u32,
    pub(crate) cents: u32,
}

/// Arguments are cloned, so what is large goes in an `Arc`.
#[derive(Clone)]
struct Sales(Arc<Vec<Sale>>);

impl Train for Extract {
    const NAME: &str = "extract";
    type Output = usize;

    fn route() -> Route<Self> {
        chain![read_sales, stage]
    }
}

pub(crate) fn staged(region: &str) -> Result<String, trax::Permanent> {
    let is_name = !region.is_empty() && region.chars().all(char::is_alphanumeric);
    is_name
        .then(|| format!("staged/{region}.json"))
        .ok_or_else(|| permanent("a region is letters and digits"))
}

async fn read_sales(Extract { region }: Extract, folder: Service<Folder>) -> anyhow::Result<Sales> {
    staged(&region)?;
    let bytes = folder.source(&format!("{region}.csv")).await?;
    // No retry mends a file, so this goes straight to the dead letters.
    let sales =
        parse(&decode(&bytes)).map_err(|error| permanent(format!("{region}.csv: {error}")))?;
    Ok(Sales(sales.into()))
}

async fn stage(
    extract: Extract,
    Sales(sales): Sales,
    folder: Service<Folder>,
) -> anyhow::Result<usize> {
    folder.write(&staged(&extract.region)?, &sales).await?;
    tracing::info!(region = extract.region, sales = sales.len(), "staged");
    Ok(sales.len())
}

/// A byte-order mark decides, if there is one.
fn decode(bytes: &[u8]) -> Cow<'_, str> {
    if str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 }.decode(bytes).0
}

fn parse(text: &str) -> anyhow::Result<Vec<Sale>> {
    // The reader takes a quote that is never closed, which then swallows a line that is added at the end.
    let text = format!("{text}\n{LAST_LINE}");
    let delimiter = text.bytes().find(|byte| b",;\t".contains(byte)).unwrap_or(b',');
    let mut reader = ReaderBuilder::new()
        .delimiter(delimiter)
        .trim(Trim::All)
        .flexible(true)
        .from_reader(text.as_bytes());
    let header: StringRecord = reader.headers()?.iter().map(str::to_lowercase).collect();
    for column in ["product", "quantity", "cents"] {
        ensure!(header.iter().any(|name| name == column), "the first line has no column {column}");
    }
    let mut rows = reader.records().collect::<Result<Vec<_>, _>>()?;
    let last = rows.pop().unwrap_or_default();
    ensure!(last == vec![LAST_LINE], "line {} opens a quote that is never closed", line(&last));
    rows.retain(|row| row.iter().any(|cell| !cell.is_empty()));
    rows.iter().map(|row| sale(row, &header)).collect()
}

fn sale(row: &StringRecord, header: &StringRecord) -> anyhow::Result<Sale> {
    ensure!(
        row.iter().skip(header.len()).all(str::is_empty),
        "line {} has more cells than the first",
        line(row)
    );
    let sale: Sale = row.deserialize(Some(header))?;
    ensure!(
        !sale.product.contains(['\r', '\n']),
        "line {} opens a quote that only a later line closes",
        line(row)
    );
    Ok(sale)
}

fn line(row: &StringRecord) -> u64 {
    row.position().map_or(1, csv::Position::line)
}
