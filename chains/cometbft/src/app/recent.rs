//! A bounded memory of costly checks.

use std::collections::HashMap;
use std::sync::Mutex;

use ducat_contracts::Hash;

use crate::lock;

/// Keeps at least the latest `capacity` of cost, and at most twice that.
pub struct Recent<V> {
    capacity: usize,
    generations: Mutex<Generations<V>>,
}

struct Generations<V> {
    young: HashMap<Hash, V>,
    old: HashMap<Hash, V>,
    young_cost: usize,
}

impl<V: Clone> Recent<V> {
    pub fn new(capacity: usize) -> Self {
        let generations = Generations { young: HashMap::new(), old: HashMap::new(), young_cost: 0 };
        Self { capacity, generations: Mutex::new(generations) }
    }

    pub fn get(&self, key: &Hash) -> Option<V> {
        let generations = lock(&self.generations);
        generations.young.get(key).or_else(|| generations.old.get(key)).cloned()
    }

    pub fn insert(&self, key: Hash, value: V, cost: usize) {
        let mut generations = lock(&self.generations);
        if generations.young_cost >= self.capacity {
            generations.old = std::mem::take(&mut generations.young);
            generations.young_cost = 0;
        }
        generations.young_cost += cost;
        generations.young.insert(key, value);
    }
}
