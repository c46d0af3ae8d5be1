/* A plain discrete-event simulator of the models in many_queues.py. It shares nothing with the product: it draws
   whole service times, knows no phases, and uses no variance reduction. plain_simulator.py builds and calls it. */
#include <math.h>
#include <stdint.h>

enum { MOST = 64 };
enum { POLLING, SHORTEST, LONGEST, LONGEST_PREEMPTIVE, COUPLED, NETWORK };

typedef struct {
    int kind, queues;
    double arrival[MOST], mean[MOST], scv[MOST]; /* scv 1, 0.5 (Erlang 2), or above 1 (balanced means) */
    double stay[MOST], limit[MOST];              /* polling; a limit of -1 is gated, and 0 is none */
    double walk[MOST], weight[MOST], routing[MOST][MOST];
    /* The state, which carries over from call to call. */
    uint64_t random;
    double now, next_arrival, ends[MOST], since[MOST], area[MOST];
    int length[MOST], at, walking, allowed;
} System;

static double uniform(System *m) { /* SplitMix64 */
    uint64_t z = m->random += 0x9E3779B97F4A7C15u;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    return (((z ^ (z >> 31)) >> 11) + 0.5) / 9007199254740992.0;
}

static double exponential(System *m, double mean) { return -mean * log(uniform(m)); }

static double service(System *m, int j) {
    if (m->scv[j] == 1) return exponential(m, m->mean[j]);
    if (m->scv[j] < 1) return -m->mean[j] / 2 * log(uniform(m) * uniform(m));
    double p = (1 + sqrt((m->scv[j] - 1) / (m->scv[j] + 1))) / 2;
    return exponential(m, m->mean[j] / (2 * (uniform(m) < p ? p : 1 - p)));
}

/* An index drawn by weight, or `count` if the weights leave part of the total over. */
static int draw(System *m, const double *weights, int count, double total) {
    double left = uniform(m) * total;
    int j = 0;
    while (j < count && (left -= weights[j]) > 0) j++;
    return j;
}

static void change(System *m, int j, int step) {
    m->area[j] += m->length[j] * (m->now - m->since[j]);
    m->since[j] = m->now;
    m->length[j] += step;
}

/* A longest queue for sign 1, a shortest for -1; ties are drawn evenly. */
static int extreme(System *m, int sign) {
    int best = 0, tied = 1;
    for (int j = 1; j < m->queues; j++) {
        int lead = sign * (m->length[j] - m->length[best]);
        if (lead > 0) best = j, tied = 1;
        else if (lead == 0 && uniform(m) * ++tied < 1) best = j;
    }
    return best;
}

/* The polling server comes to queue j, and goes on until something takes time. */
static void visit(System *m, int j) {
    m->ends[0] = INFINITY;
    for (int passed = 0; passed < m->queues; passed++, j = (j + 1) % m->queues) {
        if (!m->length[j] && !m->walk[j]) continue;
        m->at = j;
        m->walking = !m->length[j];
        m->allowed = m->limit[j] < 0 ? m->length[j] : m->limit[j] > 0 ? m->limit[j] : INT32_MAX;
        m->ends[0] = m->now + (m->walking ? exponential(m, m->walk[j]) : service(m, j));
        return;
    }
}

static void poll_on(System *m) {
    int j = m->at;
    if (!m->walking) change(m, j, -1);
    if (!m->walking && m->length[j] && --m->allowed && uniform(m) < m->stay[j]) m->ends[0] = m->now + service(m, j);
    else if (!m->walking && m->walk[j]) m->walking = 1, m->ends[0] = m->now + exponential(m, m->walk[j]);
    else visit(m, (j + 1) % m->queues);
}

/* One server with exponential service decides afresh whom it will finish next. */
static void choose(System *m) {
    double rates[MOST], total = 0, busy = 0;
    if (m->kind != COUPLED) {
        m->at = extreme(m, 1);
        m->ends[0] = m->length[m->at] ? m->now + service(m, m->at) : INFINITY;
        if (m->kind == LONGEST || !m->length[m->at]) return;
    }
    for (int j = 0; j < m->queues; j++) {
        double weight = m->kind == COUPLED ? m->weight[j] * (m->length[j] > 0) : m->length[j] == m->length[m->at];
        total += rates[j] = weight / m->mean[j];
        busy += weight;
    }
    m->ends[0] = busy ? m->now + exponential(m, busy / total) : INFINITY;
    if (busy) m->at = draw(m, rates, m->queues - 1, total);
}

static void join(System *m, int j) {
    change(m, j, 1);
    if (m->length[j] == 1) m->ends[j] = m->now + service(m, j);
}

/* Run on for this long, and give each queue's mean length over that time. */
void run(System *m, double time, double *means) {
    int s = m->queues, parallel = m->kind == SHORTEST || m->kind == NETWORK;
    double total = 0, end = m->now + time;
    for (int j = 0; j < s; j++) total += m->arrival[j];
    if (m->now == 0) {
        for (int j = 0; j < s; j++) m->ends[j] = INFINITY;
        m->next_arrival = exponential(m, 1 / total);
        if (m->kind == POLLING) visit(m, 0);
    }
    for (;;) {
        int j = 0;
        for (int k = 1; parallel && k < s; k++) j = m->ends[k] < m->ends[j] ? k : j;
        if (fmin(m->next_arrival, m->ends[j]) > end) break;
        if (m->next_arrival < m->ends[j]) {
            m->now = m->next_arrival;
            m->next_arrival += exponential(m, 1 / total);
            j = m->kind == SHORTEST ? extreme(m, -1) : draw(m, m->arrival, s - 1, total);
            if (parallel) { join(m, j); continue; }
            change(m, j, 1);
            if (m->kind == POLLING) { if (isinf(m->ends[0])) visit(m, j); }
            else if (m->kind != LONGEST || isinf(m->ends[0])) choose(m);
        } else {
            m->now = m->ends[j];
            if (m->kind == POLLING) { poll_on(m); continue; }
            change(m, parallel ? j : m->at, -1);
            if (!parallel) { choose(m); continue; }
            m->ends[j] = m->length[j] ? m->now + service(m, j) : INFINITY;
            if (m->kind == NETWORK && (j = draw(m, m->routing[j], s, 1)) < s) join(m, j);
        }
    }
    m->now = end;
    for (int j = 0; j < s; j++) {
        change(m, j, 0);
        means[j] = m->area[j] / time;
        m->area[j] = 0;
    }
}
