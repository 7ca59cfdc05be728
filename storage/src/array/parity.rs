//! Parity arithmetic: P = Σ dᵢ and Q = Σ 2ⁱ·dᵢ over GF(2⁸) with the polynomial 0x11D.
//!
//! These are the two Reed-Solomon blocks of RAID 6. P is plain XOR, so one lost disk never needs a
//! multiplication. Every loop is free of branches and tables, so that the compiler vectorises it.

use crate::PAGE_BYTES;

/// Works on eight field elements at once, which keeps unoptimised builds usable too.
#[inline(always)]
fn combine(target: &mut [u8], source: &[u8], operation: impl Fn(u64, u64) -> u64) {
    let (target, source) = (target.as_chunks_mut::<8>().0, source.as_chunks::<8>().0);
    assert_eq!(target.len(), source.len());
    let mut index = 0;
    while index < target.len() {
        let word = operation(u64::from_ne_bytes(target[index]), u64::from_ne_bytes(source[index]));
        target[index] = word.to_ne_bytes();
        index += 1;
    }
}

#[inline(always)]
fn double(word: u64) -> u64 {
    let high = word & 0x8080_8080_8080_8080;
    let overflowed = (high << 1).wrapping_sub(high >> 7);
    ((word ^ high) << 1) ^ (overflowed & 0x1D1D_1D1D_1D1D_1D1D)
}

fn add(target: &mut [u8], source: &[u8]) {
    combine(target, source, |left, right| left ^ right);
}

/// One step of Horner's rule.
fn double_and_add(target: &mut [u8], source: Option<&[u8]>) {
    combine(target, source.unwrap_or(&[0; PAGE_BYTES]), |left, right| double(left) ^ right);
}

fn scaled(block: &[u8], factor: u8) -> Vec<u8> {
    let mut product = vec![0; PAGE_BYTES];
    for bit in (0..u8::BITS - factor.leading_zeros()).rev() {
        double_and_add(&mut product, (factor >> bit & 1 == 1).then_some(block));
    }
    product
}

fn power_of_two(exponent: usize) -> u8 {
    (0..exponent).fold(1, |power, _| double(power)) as u8
}

/// The inverse of 2ⁿ is 2²⁵⁵⁻ⁿ, and every non-zero element is some 2ⁿ.
fn inverse(element: u8) -> u8 {
    let powers = std::iter::successors(Some(1), |&power| Some(double(power)));
    let logarithm = powers.take(255).position(|power| power == u64::from(element));
    power_of_two(255 - logarithm.expect("only zero has no inverse"))
}

/// Parity block `which` (0 for P, 1 for Q) of a stripe's data blocks. `None` counts as zeros.
pub fn encode(data: &[Option<&[u8]>], which: usize) -> Vec<u8> {
    let mut parity = data.last().copied().flatten().map_or_else(|| vec![0; PAGE_BYTES], <[u8]>::to_vec);
    for &block in data.iter().rev().skip(1) {
        match (which, block) {
            (0, None) => {}
            (0, Some(block)) => add(&mut parity, block),
            _ => double_and_add(&mut parity, block),
        }
    }
    parity
}

/// The data blocks at the positions `lost`, which are `None` in `data`, if the parity at hand suffices.
pub fn reconstruct(
    data: &[Option<&[u8]>],
    lost: &[usize],
    p: Option<&[u8]>,
    q: Option<&[u8]>,
) -> Option<Vec<Vec<u8>>> {
    // What the lost blocks alone contribute to a parity block.
    let remainder = |which, parity| {
        let mut sum = encode(data, which);
        add(&mut sum, parity);
        sum
    };
    match (lost, p, q) {
        ([_], Some(p), _) => Some(vec![remainder(0, p)]),
        (&[x], None, Some(q)) => Some(vec![scaled(&remainder(1, q), inverse(power_of_two(x)))]),
        (&[x, y], Some(p), Some(q)) => {
            // From dx + dy = P' and 2ˣ·dx + 2ʸ·dy = Q' follows (2ˣ + 2ʸ)·dy = Q' + 2ˣ·P'.
            let (mut sum, mut weighted) = (remainder(0, p), remainder(1, q));
            add(&mut weighted, &scaled(&sum, power_of_two(x)));
            let second = scaled(&weighted, inverse(power_of_two(x) ^ power_of_two(y)));
            add(&mut sum, &second);
            Some(vec![sum, second])
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_format_is_raid_6() {
        let blocks = [0x01, 0x80, 0xFF].map(|byte| vec![byte; PAGE_BYTES]);
        let data: Vec<_> = blocks.iter().map(|block| Some(&block[..])).collect();
        assert_eq!(encode(&data, 0), vec![0x7E; PAGE_BYTES]);
        // 1·0x01 + 2·0x80 + 4·0xFF = 0x01 + 0x1D + 0xDB
        assert_eq!(encode(&data, 1), vec![0xC7; PAGE_BYTES]);
    }

    #[test]
    fn any_two_blocks_of_the_widest_stripe_come_back() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut blocks = vec![vec![0; PAGE_BYTES]; 30];
        blocks.iter_mut().for_each(|block| random.fill(block));
        let whole: Vec<_> = blocks.iter().map(|block| Some(&block[..])).collect();
        let (p, q) = (encode(&whole, 0), encode(&whole, 1));
        for x in 0..blocks.len() {
            let mut data = whole.clone();
            data[x] = None;
            assert_eq!(reconstruct(&data, &[x], Some(&p), None), Some(vec![blocks[x].clone()]));
            assert_eq!(reconstruct(&data, &[x], None, Some(&q)), Some(vec![blocks[x].clone()]));
            for y in x + 1..blocks.len() {
                let mut data = data.clone();
                data[y] = None;
                let both = vec![blocks[x].clone(), blocks[y].clone()];
                assert_eq!(reconstruct(&data, &[x, y], Some(&p), Some(&q)), Some(both));
                assert_eq!(reconstruct(&data, &[x, y], Some(&p), None), None);
            }
        }
    }
}
