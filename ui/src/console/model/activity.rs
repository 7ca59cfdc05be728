//! Who is connected, and who waits for whom.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};

use super::{Time, time};
use crate::client::{Row, Rows};

/// The application name of the console's own polling, which is left out of the picture.
pub const MONITOR: &str = "keel monitor";

#[derive(Clone, Debug, Default)]
pub struct Transaction {
    pub pid: Option<i64>,
    pub txn: Option<i64>,
    /// What lock waits call it.
    node: Option<i64>,
    pub user: String,
    pub application: String,
    pub state: String,
    pub age_ms: Option<i64>,
    pub isolation: String,
    pub rows_changed: Option<i64>,
    pub locks: Option<i64>,
    pub tables: String,
    pub statement: String,
    pub gid: Option<String>,
    /// The name of the transaction that it waits for.
    pub waits_for: Option<String>,
    /// How many wait for it, directly or not.
    pub blocks: usize,
}

impl Transaction {
    fn new(row: Row) -> Transaction {
        Transaction {
            pid: row.number("pid"),
            txn: row.number("txn"),
            node: row.number("node").or(row.number("txn")),
            user: row.text("user_name").into(),
            application: row.text("application").into(),
            state: row.text("state").into(),
            age_ms: row.number("age_ms"),
            isolation: row.text("isolation").into(),
            rows_changed: row.number("rows_changed"),
            locks: row.number("locks"),
            tables: row.text("tables").into(),
            statement: row.text("statement").into(),
            gid: row.get("gid").map(Into::into),
            waits_for: None,
            blocks: 0,
        }
    }

    /// Its identity from one reading to the next: the connection, if it has one.
    pub fn key(&self) -> String {
        match (self.pid, self.txn.or(self.node)) {
            (Some(pid), _) => format!("pid {pid}"),
            (None, txn) => format!("txn {}", txn.unwrap_or(0)),
        }
    }

    pub fn name(&self) -> String {
        let names = [self.gid.as_ref(), Some(&self.application), Some(&self.user)];
        names.into_iter().flatten().find(|name| !name.is_empty()).cloned().unwrap_or_else(|| self.key())
    }
}

#[derive(Clone, Debug)]
pub struct Wait {
    pub resource: String,
    pub mode: String,
    pub blocker_mode: String,
    pub wait_ms: Option<i64>,
}

/// A row of the lock tree.
#[derive(Clone, Debug)]
pub struct Branch {
    /// An index into [`Activity::transactions`].
    pub transaction: usize,
    /// For each level down to this one, whether the branch there is the last of its siblings.
    pub path: Vec<bool>,
    /// What it waits for. A root waits for nothing.
    pub wait: Option<Wait>,
}

#[derive(Clone, Debug)]
pub struct Party {
    pub txn: i64,
    pub name: String,
    pub resource: String,
    pub mode: String,
    pub statement: String,
    pub victim: bool,
}

/// Each party waits for the next, and the last for the first.
#[derive(Clone, Debug)]
pub struct Deadlock {
    pub id: i64,
    pub at: Option<Time>,
    pub parties: Vec<Party>,
}

#[derive(Default)]
pub struct Activity {
    pub transactions: Vec<Transaction>,
    /// Depth first, with the root that blocks the most on top. Each transaction appears once.
    pub tree: Vec<Branch>,
    /// Newest first.
    pub deadlocks: Vec<Deadlock>,
}

type Waiters<'a> = BTreeMap<usize, Vec<(usize, Row<'a>)>>;

impl Activity {
    pub fn new(transactions: &Rows, waits: &Rows, deadlocks: &Rows) -> Activity {
        let transactions = transactions.iter().filter(|row| row.text("application") != MONITOR);
        let mut activity = Activity {
            transactions: transactions.map(Transaction::new).collect(),
            tree: Vec::new(),
            deadlocks: cycles(deadlocks),
        };
        let waiters = activity.spanning_forest(waits);
        activity.grow_tree(&waiters);
        activity
    }

    pub fn find(&self, key: &str) -> Option<&Transaction> {
        self.transactions.iter().find(|transaction| transaction.key() == key)
    }

    pub fn waiting(&self) -> usize {
        self.tree.iter().filter(|branch| branch.wait.is_some()).count()
    }

    /// The waiters under each blocker. One that has several blockers goes under the one nearest to a root,
    /// so a queue for one row is a flat list under its holder.
    fn spanning_forest<'a>(&mut self, waits: &'a Rows) -> Waiters<'a> {
        let nodes = self.transactions.iter().enumerate();
        let mut index: HashMap<i64, usize> =
            nodes.filter_map(|(index, each)| Some((each.node?, index))).collect();
        let mut all = Waiters::new();
        let mut waiting = HashSet::new();
        for row in waits.iter() {
            let (Some(waiter), Some(blocker)) = (row.number("txn"), row.number("blocker")) else { continue };
            // The views are read one after the other, so a wait can be newer than the list of transactions.
            let Some(waiter) = index.get(&waiter).copied() else { continue };
            let blocker = *index.entry(blocker).or_insert_with(|| {
                self.transactions.push(Transaction { node: Some(blocker), ..Transaction::default() });
                self.transactions.len() - 1
            });
            all.entry(blocker).or_default().push((waiter, row));
            waiting.insert(waiter);
        }
        // A cycle that the server has yet to break has no true root, so any member serves.
        let (in_cycles, roots): (Vec<usize>, Vec<usize>) =
            all.keys().partition(|node| waiting.contains(*node));
        let mut placed: HashSet<usize> = roots.iter().copied().collect();
        let (mut queue, mut in_cycles) = (VecDeque::from(roots), in_cycles.into_iter());
        let mut forest = Waiters::new();
        while let Some(blocker) = queue.pop_front().or_else(|| in_cycles.find(|node| placed.insert(*node))) {
            let mut waiters = all.remove(&blocker).unwrap_or_default();
            waiters.retain(|(waiter, _)| placed.insert(*waiter));
            waiters.sort_by_cached_key(|(_, row)| Reverse(row.number("wait_ms")));
            queue.extend(waiters.iter().map(|(waiter, _)| *waiter));
            forest.insert(blocker, waiters);
        }
        forest
    }

    fn grow_tree(&mut self, forest: &Waiters) {
        let waiting: HashSet<usize> = forest.values().flatten().map(|(waiter, _)| *waiter).collect();
        let mut trees = Vec::new();
        for (root, _) in
            forest.iter().filter(|(node, waiters)| !waiting.contains(node) && !waiters.is_empty())
        {
            let mut tree = Vec::new();
            let mut stack = vec![Branch { transaction: *root, path: Vec::new(), wait: None }];
            while let Some(branch) = stack.pop() {
                let name = self.transactions[branch.transaction].name();
                for (position, (waiter, row)) in forest[&branch.transaction].iter().rev().enumerate() {
                    self.transactions[*waiter].waits_for = Some(name.clone());
                    let wait = Wait {
                        resource: row.text("resource").into(),
                        mode: row.text("mode").into(),
                        blocker_mode: row.text("blocker_mode").into(),
                        wait_ms: row.number("wait_ms"),
                    };
                    let path = [branch.path.as_slice(), &[position == 0]].concat();
                    stack.push(Branch { transaction: *waiter, path, wait: Some(wait) });
                }
                tree.push(branch);
            }
            for (position, branch) in tree.iter().enumerate() {
                let below =
                    tree[position + 1..].iter().take_while(|other| other.path.len() > branch.path.len());
                self.transactions[branch.transaction].blocks = below.count();
            }
            trees.push(tree);
        }
        trees.sort_by_key(|tree| Reverse((tree.len(), self.transactions[tree[0].transaction].age_ms)));
        self.tree = trees.concat();
    }
}

fn cycles(rows: &Rows) -> Vec<Deadlock> {
    let mut cycles = BTreeMap::new();
    for row in rows.iter() {
        let (id, txn) = (row.number("id").unwrap_or(0), row.number("txn").unwrap_or(0));
        let deadlock =
            cycles.entry(id).or_insert_with(|| Deadlock { id, at: time(row, "at"), parties: Vec::new() });
        deadlock.parties.push(Party {
            txn,
            name: row
                .get("application")
                .filter(|name| !name.is_empty())
                .map_or(format!("txn {txn}"), Into::into),
            resource: row.text("resource").into(),
            mode: row.text("mode").into(),
            statement: row.text("statement").into(),
            victim: row.flag("victim"),
        });
    }
    cycles.into_values().rev().collect()
}
