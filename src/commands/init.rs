//! `keel init`.

use std::path::PathBuf;

use serde_json::json;

use crate::failure::{Exit, Result};
use crate::output::Output;
use crate::placement::Placement;

/// Create a database
#[derive(clap::Args)]
#[command(after_help = "Examples:
  keel init shop
  keel init shop --layout mirror --disk /mnt/a/shop --disk /mnt/b/shop --repo /mnt/c/shop")]
pub struct Args {
    /// A new or empty directory
    db: PathBuf,
    #[command(flatten)]
    placement: Placement,
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let mut plan = args.placement.plan(&args.db)?;
    crate::backup::prepare_new(&mut plan.settings)?;
    plan.create_empty()?;
    let (settings, layout) = (&plan.settings, plan.layout.to_string());
    let document = json!({
        "database": settings.directory, "layout": layout, "disks": settings.disks, "repository": settings.repository,
    });
    output.result(&document, || {
        let disks: String =
            settings.disks.iter().map(|disk| format!("  disk        {}\n", disk.display())).collect();
        format!(
            "Created {}\n  layout      {layout}\n{disks}  repository  {}\nNext: keel console {}",
            settings.directory.display(),
            settings.repository,
            keel_storage::array::shell_word(&args.db)
        )
    })?;
    Ok(Exit::Done)
}
