//! Finds cycles among dependencies.

use petgraph::algo::{astar, toposort};
use petgraph::graphmap::DiGraphMap;

/// Given `(parent, child)` edges, a cycle in running order that starts and ends at its first id by name.
pub(crate) fn find_cycle<'a>(
    edges: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Option<Vec<String>> {
    let graph: DiGraphMap<&str, ()> = edges.into_iter().collect();
    let member = toposort(&graph, None).err()?.node_id();
    let way_back = |next| astar(&graph, next, |id| id == member, |_| 1, |_| 0);
    let (_, mut cycle) = graph.neighbors(member).find_map(way_back)?;
    let first = (0..cycle.len()).min_by_key(|&index| cycle[index])?;
    cycle.rotate_left(first);
    Some(cycle.iter().chain(cycle.first()).map(|&id| id.to_owned()).collect())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_cycle_is_spelled_out_and_a_diamond_is_none() {
        assert_eq!(find_cycle([("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")]), None);
        assert_eq!(
            find_cycle([("x", "c"), ("c", "a"), ("b", "c"), ("a", "b"), ("b", "y")]).unwrap(),
            ["a", "b", "c", "a"]
        );
        assert_eq!(find_cycle([("a", "a")]).unwrap(), ["a", "a"]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

        #[test]
        fn every_cycle_is_found_and_is_made_of_real_edges(pairs in prop::collection::vec((0..7usize, 0..7usize), 0..10)) {
            const IDS: [&str; 7] = ["a", "b", "c", "d", "e", "f", "g"];
            let edges: Vec<_> = pairs.iter().map(|&(from, to)| (IDS[from], IDS[to])).collect();
            let cycle = find_cycle(edges.clone());
            let graph: DiGraphMap<_, ()> = edges.iter().copied().collect();
            prop_assert_eq!(cycle.is_some(), petgraph::algo::is_cyclic_directed(&graph));
            prop_assert!(cycle.unwrap_or_default().windows(2).all(|pair| edges.contains(&(&pair[0], &pair[1]))));
        }
    }
}
