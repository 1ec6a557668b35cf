//! A small cache that forgets its oldest entry first.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;
use std::sync::Mutex;

use ducat_net::lock;

pub struct Recent<K, V> {
    capacity: usize,
    inner: Mutex<(HashMap<K, V>, VecDeque<K>)>,
}

impl<K: Clone + Eq + Hash, V: Clone> Recent<K, V> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, inner: Mutex::default() }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        lock(&self.inner).0.get(key).cloned()
    }

    pub fn clear(&self) {
        *lock(&self.inner) = Default::default();
    }

    pub fn insert(&self, key: K, value: V) {
        let (values, order) = &mut *lock(&self.inner);
        if values.insert(key.clone(), value).is_none() {
            order.push_back(key);
        }
        if order.len() > self.capacity
            && let Some(oldest) = order.pop_front()
        {
            values.remove(&oldest);
        }
    }
}
