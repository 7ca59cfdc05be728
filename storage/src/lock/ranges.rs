//! A set of keys, kept as disjoint ranges.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

use super::mode::KeyRange;

/// Maps each range's low end to its high end.
#[derive(Clone, Default)]
pub struct RangeSet(BTreeMap<Vec<u8>, Option<Vec<u8>>>);

impl RangeSet {
    fn at_or_before(&self, key: &[u8]) -> Option<(&Vec<u8>, &Option<Vec<u8>>)> {
        self.0.range::<[u8], _>((Unbounded, Included(key))).next_back()
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        self.at_or_before(key).is_some_and(|(_, high)| high.as_deref().is_none_or(|high| key < high))
    }

    pub fn insert(&mut self, mut range: KeyRange) {
        let reaches = |high: &Option<Vec<u8>>, key: &[u8]| high.as_deref().is_none_or(|high| key <= high);
        if let Some((low, _)) = self.at_or_before(&range.low).filter(|(_, high)| reaches(high, &range.low)) {
            range.low = low.clone();
        }
        loop {
            let next = self.0.range::<[u8], _>((Included(&range.low[..]), Unbounded)).next();
            let Some(low) = next.map(|(low, _)| low.clone()).filter(|low| reaches(&range.high, low)) else {
                break;
            };
            let high = self.0.remove(&low).flatten();
            range.high = range.high.zip(high).map(|(ours, theirs)| ours.max(theirs));
        }
        self.0.insert(range.low, range.high);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = KeyRange> {
        self.0.iter().map(|(low, high)| KeyRange { low: low.clone(), high: high.clone() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_holds_exactly_the_keys_of_its_ranges() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (mut set, mut ranges) = (RangeSet::default(), Vec::new());
            for _ in 0..6 {
                let low = random.u8(0..30);
                let high = (random.u8(0..12) > 0).then(|| vec![low + random.u8(1..8)]);
                ranges.push(KeyRange { low: vec![low], high });
                set.insert(ranges[ranges.len() - 1].clone());
                for key in 0..40 {
                    assert_eq!(set.contains(&[key]), ranges.iter().any(|range| range.contains(&[key])));
                }
            }
        }
    }
}
