//! Better parts for a distributed chain whose numbering scatters neighbours over the ranks.
//!
//! Clusters grow from random seeds, across the ranks, and are then clustered in turn. That gives an order of the states
//! in which each cluster of each level is contiguous, and equal pieces of this order are the new parts. No rank holds
//! more than its share of any level.

use super::layers::pieces_of_layers;
use crate::graph::UnionFind;
use crate::machine::{Buffer, Plain, memory};
use crate::numbers::random;
use crate::ranks::Route;
use crate::sparse::halo::{NO_ID, id, owner};
use crate::sparse::{Csr, Id, Migration, assemble};

/// The parts are poor if more than one transition in this many leads from one part to another, as few aggregates then
/// fit into one part.
const ENTRIES_PER_CROSSING: usize = 4;

/// They are also poor if a part has more connected components than this on average, since a search of the chain takes a
/// message for each component.
const PIECES: usize = 64;

/// In each of `ROUNDS` rounds, the share `SEEDS` of the states that are in no cluster become seeds, and the clusters
/// grow by one transition. Larger clusters make fewer levels, and take more passes.
const ROUNDS: u64 = 4;
const SEEDS: f64 = 1.0 / 12.0;

/// Far more levels than any chain needs.
const MOST_LEVELS: u64 = 100;

/// Pieces matter only on a long chain, which has at most this many transitions for each state.
const LONG_DEGREE: usize = 6;

/// The migration to better parts, if the present parts are poor and better ones are found. `starts` has the first state of each rank.
pub(super) fn better_parts(transitions: &Csr<f64>, starts: &[usize]) -> Option<Migration> {
    let (ranks, owned) = (transitions.ranks(), transitions.owned());
    let count = ranks.members().len();
    if has_many_crossings(transitions) {
        let is_fair = |migration: &Migration| 2 * migration.crossings(transitions) < 3 * transitions.crossings();
        if let layered @ Some(_) = pieces_of_layers(transitions, starts).filter(is_fair) {
            return layered;
        }
    } else if transitions.total_entries() > LONG_DEGREE * transitions.total()
        || ranks.sum(pieces(transitions)) <= PIECES * count
    {
        return None;
    }
    let positions = positions(transitions, &Buffer::filled(owned, 1), 0);
    let share = transitions.total().div_ceil(count) as u64;
    let migration =
        Migration::new(transitions, |i| Some((ranks.members()[(positions[i] / share) as usize], positions[i])), true);
    (3 * migration.crossings(transitions) < 2 * transitions.crossings()).then_some(migration)
}

pub(super) fn has_many_crossings(transitions: &Csr<f64>) -> bool {
    ENTRIES_PER_CROSSING * transitions.crossings() > transitions.total_entries()
}

/// About the number of connected components of the owned states, which are joined only by way of other ranks.
fn pieces(transitions: &Csr<f64>) -> usize {
    let owned = transitions.owned();
    let starts_piece = |&i: &usize| transitions.neighbours(i).first().is_none_or(|&j| j as usize > i);
    if (0..owned).filter(starts_piece).nth(PIECES).is_none() {
        return 1;
    }
    let mut sets = UnionFind::new(owned);
    let mut count = owned;
    for i in 0..owned {
        for &j in transitions.neighbours(i).iter().filter(|&&j| (j as usize) < owned) {
            let (a, b) = (sets.root(i), sets.root(j as usize));
            sets.merge(a.min(b), a.max(b));
            count -= usize::from(a != b);
        }
    }
    count.min(transitions.halo.ghosts())
}

/// Each owned node of the `graph` stands for a number of states of the chain, given in `sizes`. Returns where the
/// states of each node start in the new global order.
fn positions<T: Plain>(graph: &Csr<T>, sizes: &[u64], level: u64) -> Buffer<u64> {
    let (ranks, owned) = (graph.ranks(), graph.owned());
    if graph.total_entries() == 0 || level == MOST_LEVELS {
        let mut next: u64 = ranks.gather(&[sizes.iter().sum::<u64>()])[..ranks.place()].iter().sum();
        return Buffer::collect(sizes.iter().map(|size| take(&mut next, *size)));
    }
    // A cluster belongs to the rank of its seed.
    let seeds = grow(graph, level);
    let mut numbers = memory::scratch::<u32>(owned);
    let mut count = 0;
    (0..owned).filter(|&i| seeds[i] == graph.halo.id(i)).for_each(|i| numbers[i] = take(&mut count, 1) as u32);
    let route = Route::new(ranks, |add| (0..owned).for_each(|i| add(owner(seeds[i]), i)));
    let members = Buffer::collect(
        route.send(|i| [seeds[i], sizes[i]]).iter().map(|&[seed, size]| [numbers[seed as u32 as usize].into(), size]),
    );
    let mut clusters = seeds;
    let mut totals = memory::zeros::<u64>(count as usize);
    members.iter().for_each(|&[cluster, size]| totals[cluster as usize] += size);
    route.reply(|at| id(ranks.rank(), members[at][0] as usize)).for_each(|(i, cluster)| clusters[i] = cluster);
    graph.halo.update(&mut clusters);

    let mut next = positions(&contracted(graph, &clusters, totals.len()), &totals, level + 1);
    let mut positions = memory::scratch(owned);
    route
        .reply(|at| take(&mut next[members[at][0] as usize], members[at][1]))
        .for_each(|(i, start)| positions[i] = start);
    positions
}

/// Reserves `length` positions from `next` on, and returns the first of them.
fn take(next: &mut u64, length: u64) -> u64 {
    std::mem::replace(next, *next + length)
}

/// The seed of each owned state's cluster, with room for the ghost states.
fn grow<T: Plain>(graph: &Csr<T>, level: u64) -> Buffer<Id> {
    let halo = &graph.halo;
    let owned = graph.owned();
    let mut seeds = Buffer::filled(graph.rows(), NO_ID);
    for round in 0..=ROUNDS {
        let is_seed = |id: Id| round == ROUNDS || random::uniform(level * ROUNDS + round, id as usize) < SEEDS;
        (0..owned)
            .filter(|&i| is_seed(halo.id(i)))
            .for_each(|i| seeds[i] = if seeds[i] == NO_ID { halo.id(i) } else { seeds[i] });
        if round == ROUNDS {
            break;
        }
        halo.update(&mut seeds);
        let before = seeds.clone();
        for i in 0..graph.rows() {
            for j in graph.neighbours(i).iter().map(|&j| j as usize) {
                for (state, other) in [(i, j), (j, i)] {
                    if seeds[state] == NO_ID {
                        seeds[state] = before[other];
                    }
                }
            }
        }
    }
    seeds
}

/// The graph whose nodes are the `clusters`, of which this rank has `owned`. It stores each edge in one direction.
fn contracted<T: Plain>(graph: &Csr<T>, clusters: &[Id], owned: usize) -> Csr<u32> {
    let ranks = graph.ranks();
    let mut links = Buffer::<[Id; 2]>::default();
    for (i, &own) in clusters[..graph.owned()].iter().enumerate() {
        let others = graph.neighbours(i).iter().map(|&j| clusters[j as usize]).filter(|&other| other != own);
        others.for_each(|other| links.push([own.min(other), own.max(other)]));
    }
    let links = distinct(links);
    let route = Route::new(ranks, |add| {
        for (at, [a, b]) in links.iter().map(|ends| ends.map(owner)).enumerate() {
            [a].into_iter().chain((a != b).then_some(b)).for_each(|rank| add(rank, at));
        }
    });
    assemble((ranks.rank(), ranks), owned, &distinct(route.send(|at| links[at])), false)
}

fn distinct(mut links: Buffer<[Id; 2]>) -> Buffer<[Id; 2]> {
    links.sort_unstable();
    let mut kept = Buffer::default();
    links.chunk_by(PartialEq::eq).for_each(|same| kept.push(same[0]));
    kept
}
