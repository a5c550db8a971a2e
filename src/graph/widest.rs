//! Widest paths: those whose narrowest edge is as wide as possible, and whose parts on either side of it are widest paths too.
//!
//! A search by Dijkstra's method makes every prefix of its path a widest one. So each edge that is at most as wide as all before it is
//! final. The stretches between those edges are then searched again, from their other end.

use std::collections::BinaryHeap;

use super::components::Components;
use crate::machine::{Buffer, memory};
use crate::sparse::Csr;

pub(crate) struct WidestPaths {
    /// The width of each edge. An edge of no width is never taken.
    graph: Csr<f64>,
    /// The edges into each node, by their numbers.
    incoming: Csr<u32>,
    /// Edges never lead to a later class, which keeps a search between its two ends.
    classes: Components,
    /// For each node that the present search has found: the width of its path, the node before it, and the edge between them.
    widths: Buffer<f64>,
    parents: Buffer<[u32; 2]>,
    found: Vec<u32>,
}

/// A part of a path.
enum Part {
    /// An edge, with the node that it leads to.
    Edge(u32, u32),
    /// A stretch between two nodes that is yet to be searched, from its start if the flag is set.
    Open([u32; 2], bool),
}

impl WidestPaths {
    pub(crate) fn new(graph: Csr<f64>) -> Self {
        let n = graph.rows();
        let (incoming, classes) = (graph.transposed_numbers(), Components::new(&graph, |_| true));
        Self { graph, incoming, classes, widths: memory::zeros(n), parents: memory::scratch(n), found: Vec::new() }
    }

    /// Finds a widest path between two different nodes, and subtracts its width from its edges. Returns its nodes after the first,
    /// and that width. `poll` is called before each search.
    pub(crate) fn remove<E>(
        &mut self,
        ends: [u32; 2],
        poll: &dyn Fn() -> Result<(), E>,
    ) -> Result<Option<(Vec<u32>, f64)>, E> {
        // The parts that are left, with the first on top.
        let mut parts = vec![Part::Open(ends, true)];
        let mut walk = Vec::new();
        while let Some(part) = parts.pop() {
            match part {
                Part::Edge(edge, node) => memory::push(&mut walk, [edge, node]),
                Part::Open([from, to], _) if from == to => {}
                Part::Open(ends, is_forward) => {
                    poll()?;
                    let Some(mut own) = self.split(ends, is_forward) else { return Ok(None) };
                    memory::reserve(&mut parts, own.len());
                    parts.append(&mut own);
                }
            }
        }
        let path = self.without_loops(walk);
        let widths = self.graph.values_mut();
        let width = path.iter().map(|&[edge, _]| widths[edge as usize]).fold(f64::INFINITY, f64::min);
        path.iter().for_each(|&[edge, _]| widths[edge as usize] -= width);
        Ok(Some((memory::collect(path.iter().map(|&[_, node]| node)), width)))
    }

    /// The final edges of a widest path between two `ends`, and the stretches between them, from the last to the first.
    fn split(&mut self, [from, to]: [u32; 2], is_forward: bool) -> Option<Vec<Part>> {
        let [origin, goal] = if is_forward { [from, to] } else { [to, from] };
        self.search(origin, goal, is_forward).then_some(())?;
        let oriented = |near: u32, far: u32| if is_forward { [near, far] } else { [far, near] };
        let mut parts = Vec::new();
        let (mut node, mut end) = (goal, goal);
        while node != origin {
            let [parent, edge] = self.parents[node as usize];
            if self.graph.values()[edge as usize] <= self.widths[parent as usize] {
                memory::push(&mut parts, Part::Open(oriented(node, end), !is_forward));
                memory::push(&mut parts, Part::Edge(edge, oriented(parent, node)[1]));
                end = parent;
            }
            node = parent;
        }
        if !is_forward {
            parts.reverse();
        }
        Some(parts)
    }

    /// Searches along the edges or against them, and returns whether the `goal` was found.
    fn search(&mut self, origin: u32, goal: u32, is_forward: bool) -> bool {
        let Self { graph, incoming, classes, widths, parents, found } = self;
        found.drain(..).for_each(|node| widths[node as usize] = 0.0);
        widths[origin as usize] = f64::INFINITY;
        found.push(origin);
        // The bits of numbers that are not negative have the same order as the numbers.
        let mut queue = BinaryHeap::from([(f64::INFINITY.to_bits(), origin)]);
        let last = classes.of(goal as usize);
        while let Some((bits, node)) = queue.pop() {
            let (i, width) = (node as usize, f64::from_bits(bits));
            if widths[goal as usize] >= width {
                return true;
            } else if width < widths[i] {
                continue;
            }
            let mut relax = |j: usize, edge: usize| {
                let own = width.min(graph.values()[edge]);
                if own > widths[j] && if is_forward { classes.of(j) >= last } else { classes.of(j) <= last } {
                    memory::push(found, j as u32);
                    (widths[j], parents[j]) = (own, [node, edge as u32]);
                    queue.try_reserve(1).unwrap_or_else(|_| memory::exhausted::<[u64; 2]>(queue.len()));
                    queue.push((own.to_bits(), j as u32));
                }
            };
            match is_forward {
                true => graph.span(i).zip(graph.neighbours(i)).for_each(|(edge, &j)| relax(j as usize, edge)),
                false => incoming.row(i).for_each(|(j, edge)| relax(j, edge as usize)),
            }
        }
        false
    }

    /// Edges of equal width can lead a `walk` back to a node. Each step has its edge and the node that it leads to.
    fn without_loops(&mut self, walk: Vec<[u32; 2]>) -> Vec<[u32; 2]> {
        let last_visits = &mut self.parents;
        (0..).zip(&walk).for_each(|(at, &[_, node])| last_visits[node as usize][0] = at);
        let mut path = memory::with_capacity(walk.len());
        let mut at = 0;
        while let Some(&[edge, node]) = walk.get(at) {
            path.push([edge, node]);
            at = last_visits[node as usize][0] as usize + 1;
        }
        path
    }
}
