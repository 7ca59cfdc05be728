//! The mean time to data loss: how long until more devices are down at once than the layout survives.
//!
//! With n devices of which any t may be lost, each failing independently after F on average and mended,
//! one at a time, in R:  MTTDL = F^(t+1) / (n·(n−1)···(n−t) · R^t).

use std::collections::BTreeMap;

use keel_storage::array::{DiskState, DiskStatus, Layout, Upkeep};
use serde::{Deserialize, Serialize};

/// Of disks, each year.
pub const DEFAULT_FAILURE_PERCENT: f64 = 2.0;
const HOURS_PER_YEAR: f64 = 8766.0;
/// Without a hot spare, someone has to notice and fetch a disk.
const REPLACEMENT_HOURS: f64 = 24.0;
const ASSUMED_BYTES_PER_SECOND: u64 = 100 << 20;
/// A rebuild is never counted as quicker than the server's reaction.
const LEAST_REPAIR_SECONDS: f64 = 5.0;

/// What the estimate rests on, as the array stands now.
#[derive(Serialize, Deserialize)]
pub struct Exposure {
    /// How many more disks may fail.
    pub disks_to_spare: usize,
    pub devices: usize,
    /// Less than `disks_to_spare` where disks share a device.
    pub devices_to_spare: usize,
    pub bytes_per_disk: u64,
    pub rebuild_bytes_per_second: u64,
    /// `rebuild`, `scrub` or `assumed`.
    pub speed_from: String,
    pub has_spare: bool,
}

#[derive(Serialize)]
pub struct Estimate {
    pub failure_percent_per_year: f64,
    pub repair_hours: f64,
    pub mttdl_years: f64,
}

impl Exposure {
    pub fn new(layout: Layout, disks: &[DiskStatus], upkeep: &Upkeep, has_spare: bool) -> Exposure {
        let mut slots: Vec<_> = disks.iter().map(|disk| disk.slot).collect();
        slots.dedup();
        let working: Vec<_> = disks.iter().filter(|disk| disk.state == DiskState::Ok).collect();
        let disks_to_spare =
            layout.tolerance(slots.len()).saturating_sub(slots.len().saturating_sub(working.len()));
        let mut devices = BTreeMap::<_, usize>::new();
        working.iter().for_each(|disk| *devices.entry(disk.device).or_default() += 1);
        // In the worst case the devices with the most disks fail first.
        let mut shares: Vec<_> = devices.into_values().collect();
        shares.sort_by(|left, right| right.cmp(left));
        let survivable =
            (1..=shares.len()).take_while(|&lost| shares[..lost].iter().sum::<usize>() <= disks_to_spare);
        let scrub_speed = upkeep.last_scrub.and_then(|scrub| {
            let per_disk = u128::from(scrub.bytes_read) / working.len().max(1) as u128;
            (per_disk * 1_000_000).checked_div(u128::try_from(scrub.finished - scrub.started).ok()?)
        });
        let (speed, speed_from) = match (upkeep.rebuild_bytes_per_second, scrub_speed) {
            (Some(speed), _) => (speed, "rebuild"),
            (None, Some(speed @ 1..)) => (speed as u64, "scrub"),
            _ => (ASSUMED_BYTES_PER_SECOND, "assumed"),
        };
        Exposure {
            disks_to_spare,
            devices: shares.len(),
            devices_to_spare: survivable.count(),
            bytes_per_disk: working.iter().filter_map(|disk| disk.bytes).max().unwrap_or(0),
            rebuild_bytes_per_second: speed,
            speed_from: speed_from.into(),
            has_spare,
        }
    }

    pub fn estimate(&self, failure_percent_per_year: f64) -> Estimate {
        let seconds = self.bytes_per_disk as f64 / self.rebuild_bytes_per_second.max(1) as f64;
        let repair_hours =
            seconds.max(LEAST_REPAIR_SECONDS) / 3600.0 + if self.has_spare { 0.0 } else { REPLACEMENT_HOURS };
        let (life_years, repair_years) = (100.0 / failure_percent_per_year, repair_hours / HOURS_PER_YEAR);
        let next_failure = |down: usize| life_years / (self.devices.max(1) - down) as f64;
        let mttdl_years = (1..=self.devices_to_spare)
            .fold(next_failure(0), |years, down| years * next_failure(down) / repair_years);
        Estimate { failure_percent_per_year, repair_hours, mttdl_years: mttdl_years.min(f64::MAX) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn years(layout: Layout, devices: &[u64], failed: usize) -> f64 {
        let disk = |(slot, &device): (usize, &u64)| DiskStatus {
            slot,
            path: "/disk".into(),
            state: if slot < failed { DiskState::Failed } else { DiskState::Ok },
            detail: None,
            bytes: Some(ASSUMED_BYTES_PER_SECOND * 3600),
            free_bytes: None,
            total_bytes: None,
            device: Some(device),
            reads: 0,
            writes: 0,
            errors: Default::default(),
        };
        let disks: Vec<_> = devices.iter().enumerate().map(disk).collect();
        Exposure::new(layout, &disks, &Upkeep::default(), false).estimate(2.0).mttdl_years.round()
    }

    #[test]
    fn the_estimate_follows_the_formula() {
        // F is 50 years and R is 25 hours.
        assert_eq!(years(Layout::Single, &[1], 0), 50.0);
        assert_eq!(years(Layout::Mirror, &[1, 2], 0), 438_300.0);
        assert_eq!(years(Layout::Parity, &[1, 2, 3, 4], 0), 73_050.0);
        assert_eq!(years(Layout::Parity2, &[1, 2, 3, 4, 5], 0), 256_142_520.0);
    }

    #[test]
    fn failed_disks_and_shared_devices_give_no_protection() {
        assert_eq!(years(Layout::Mirror, &[1, 2], 1), 50.0);
        assert_eq!(years(Layout::Mirror, &[1, 1], 0), 50.0);
        assert_eq!(years(Layout::Parity, &[1, 2, 3, 3], 0), 17.0);
    }
}
