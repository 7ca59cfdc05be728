//! The bank's clients. Each locks accounts in ascending order, so they wait for each other but never deadlock.

use std::time::Duration;

use keel_ui::client::{ClientError, Connection};

use super::Bank;
use super::setup::BUSY_ACCOUNTS;

/// One round of a client's work.
pub type Work = fn(&Bank, &mut Connection) -> Result<(), ClientError>;

pub const ALL: &[(&str, Work)] = &[
    ("teller-1", teller),
    ("teller-2", teller),
    ("teller-3", teller),
    ("webshop", purchase),
    ("mobile-app", purchase),
    ("payroll", payroll),
    ("auditor", audit),
];

/// Purchases pay into it and payroll pays out of it, which is where the lock waits come from.
const SHOP: u32 = 1;

fn money(cents: i32) -> String {
    format!("{}.{:02}", cents.abs() / 100, cents.abs() % 100)
}

pub fn credit(account: u32, cents: i32) -> String {
    let sign = if cents < 0 { '-' } else { '+' };
    format!("UPDATE account SET balance = balance {sign} {} WHERE id = {account}", money(cents))
}

pub fn record(payer: u32, payee: u32, cents: i32) -> String {
    format!("INSERT INTO transfer (payer, payee, amount) VALUES ({payer}, {payee}, {})", money(cents))
}

fn customer() -> u32 {
    fastrand::u32(SHOP + 1..=BUSY_ACCOUNTS)
}

fn think(bank: &Bank, milliseconds: std::ops::Range<u64>) {
    bank.rest(Duration::from_millis(fastrand::u64(milliseconds)));
}

fn transfer(bank: &Bank, client: &mut Connection, payer: u32, payee: u32) -> Result<(), ClientError> {
    let cents = fastrand::i32(100..5000);
    let mut legs = [(payer, -cents), (payee, cents)];
    legs.sort();
    client.query("BEGIN")?;
    for (account, cents) in legs {
        client.query(&credit(account, cents))?;
        think(bank, 2..20);
    }
    client.query(&record(payer, payee, cents))?;
    client.query("COMMIT").map(drop)
}

fn teller(bank: &Bank, client: &mut Connection) -> Result<(), ClientError> {
    think(bank, 5..40);
    transfer(bank, client, customer(), customer())
}

fn purchase(bank: &Bank, client: &mut Connection) -> Result<(), ClientError> {
    think(bank, 20..120);
    transfer(bank, client, customer(), SHOP)
}

/// A slow batch that holds the shop's account for seconds, and so is usually open when the plug is pulled.
fn payroll(bank: &Bank, client: &mut Connection) -> Result<(), ClientError> {
    const WAGE: i32 = 2500;
    let mut staff: Vec<u32> = (0..8).map(|_| customer()).collect();
    staff.sort();
    client.query("BEGIN")?;
    client.query(&credit(SHOP, -WAGE * staff.len() as i32))?;
    for employee in staff {
        client.query(&credit(employee, WAGE))?;
        client.query(&record(SHOP, employee, WAGE))?;
        think(bank, 600..900);
    }
    client.query("COMMIT")?;
    think(bank, 200..400);
    Ok(())
}

fn audit(bank: &Bank, client: &mut Connection) -> Result<(), ClientError> {
    let sum = client.query("SELECT sum(balance) FROM account")?;
    let mut audit = bank.audit.lock();
    audit.total = sum.first().get("sum").unwrap_or("0").to_owned();
    audit.checks += 1;
    audit.failures += u64::from(audit.total != audit.expected);
    drop(audit);
    think(bank, 400..500);
    Ok(())
}
