/* Workload W's swarm, written for the compiler's vectoriser. It has jaxpso's hash, limits and boundary rule. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define EDGE 5.12
#define LIMIT (0.2 * 2 * EDGE)
#define WIDTH ((DIM + 7) / 8 * 8) /* rows are padded with variables that are fixed at 0 */

static uint32_t mixed(uint32_t x, int shift, uint32_t multiplier) { return (x ^ x >> shift) * multiplier; }

static void draw(float *restrict out, uint32_t key) {
    for (uint32_t i = 0; i < 2 * SWARM * WIDTH; i++) {
        uint32_t x = mixed(i * 0x9E3779B9u + key, 16, 0x21F0AAAD) ^ key * 0x2C1B3C6Du;
        out[i] = (int32_t)(mixed(mixed(x, 15, 0x735A2D97), 15, 0x846CA68B) >> 8) * 0x1p-24f;
    }
}

static double term(double x) {
    if (!RASTRIGIN) return x * x;
    double r = x - rint(x), s = r * r;
    double low = 3.1415926535897927 + s * (-5.1677127800497855 + s * (2.5501640398618677 - s * 0.599264528825224));
    double high = 0.08214587881631043 + s * (-7.3703643265304155e-3 + s * (4.659870158043378e-4 - s * 2.113362735205297e-5));
    double sine = r * (low + s * s * s * s * high);
    return x * x + 20 * sine * sine;
}

double run(uint32_t seed, int steps) {
    double x[SWARM][WIDTH], v[SWARM][WIDTH], p[SWARM][WIDTH], own[SWARM], g[WIDTH] = {0}, edge[WIDTH], best = 1e300;
    float r[2][SWARM][WIDTH];
    draw(&r[0][0][0], mixed(seed + 1, 16, 0x846CA68B));
    for (int j = 0; j < WIDTH; j++) edge[j] = j < DIM ? EDGE : 0;
    for (int i = 0; i < SWARM; i++) {
        own[i] = 1e300;
        for (int j = 0; j < WIDTH; j++) {
            p[i][j] = x[i][j] = edge[j] * (2 * r[0][i][j] - 1);
            v[i][j] = 0.4 * edge[j] * (2 * r[1][i][j] - 1);
        }
    }
    for (int step = 0; step < steps; step++) {
        int leader = -1;
        double pull = step ? 1.49618 : 0;
        draw(&r[0][0][0], mixed(seed * 0x10001u + step * 0x21F0AAADu, 15, 0x735A2D97));
        for (int i = 0; i < SWARM; i++) {
            double value = 0;
            for (int j = 0; j < WIDTH; j++) {
                double w = 0.7298 * v[i][j] + pull * (r[0][i][j] * (p[i][j] - x[i][j]) + r[1][i][j] * (g[j] - x[i][j]));
                w = fmin(fmax(w, -LIMIT), LIMIT);
                double flown = x[i][j] + w, kept = fmin(fmax(flown, -edge[j]), edge[j]);
                v[i][j] = w * (kept != flown ? -0.5 : 1);
                x[i][j] = kept;
                value += term(kept);
            }
            if (value < own[i]) own[i] = value, memcpy(p[i], x[i], sizeof g);
            if (value < best) best = value, leader = i;
        }
        if (leader >= 0) memcpy(g, p[leader], sizeof g);
    }
    return best;
}
