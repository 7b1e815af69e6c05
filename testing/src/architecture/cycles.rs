//! Finds sibling modules that refer to each other.

use std::collections::{HashMap, HashSet};

use petgraph::algo::tarjan_scc;
use petgraph::graphmap::DiGraphMap;

use super::item::{Item, Kind};

/// Records on each module of one crate its first mention of every module that it is in a cycle with.
pub(super) fn mark(items: &mut [Item]) {
    let is_module = |item: &Item| item.kind == Kind::Module;
    let modules: HashSet<_> =
        items.iter().filter(|item| is_module(item)).map(|item| item.path.clone()).collect();
    let mut edges = Vec::new();
    for (index, item) in items.iter().enumerate().filter(|(_, item)| is_module(item)) {
        edges.extend(item.mentions.iter().filter_map(|mention| {
            Some((siblings(&modules, &item.path, &mention.text)?, index, mention.clone()))
        }));
    }
    let graph = DiGraphMap::<_, ()>::from_edges(edges.iter().map(|(edge, ..)| *edge));
    let components = tarjan_scc(&graph).into_iter().enumerate();
    let component: HashMap<_, _> = components
        .flat_map(|(number, members)| members.into_iter().map(move |member| (member, number)))
        .collect();
    let mut reported = HashSet::new();
    for ((from, to), index, mention) in edges {
        if component.get(from) == component.get(to) && reported.insert((index, to)) {
            items.get_mut(index).into_iter().for_each(|item| item.cyclic.push(mention.clone()));
        }
    }
}

/// The modules where the two paths part, unless one is inside the other.
fn siblings<'a>(modules: &'a HashSet<String>, from: &str, to: &str) -> Option<(&'a str, &'a str)> {
    let shared =
        from.split("::").zip(to.split("::")).take_while(|(one, other)| one == other).count();
    let branch =
        |path: &str| modules.get(&path.split("::").take(shared + 1).collect::<Vec<_>>().join("::"));
    let is_apart = [from, to].iter().all(|path| path.split("::").count() > shared);
    Some((branch(from)?.as_str(), branch(to)?.as_str())).filter(|_| is_apart)
}
