/* What the producers in this folder share. Each shows one frame of its own colour, with a fence of each kind, and prints
 * what the Feedback signal says of it. They all treat the compositor's socket as a bus. */
#pragma once
#include <err.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#define NAME "org.imagepipe.Compositor1"
#define PATH "/org/imagepipe"

static const uint32_t SIDE = 16, XRGB8888 = 'X' | 'R' << 8 | '2' << 16 | '4' << 24;
static const uint64_t FEEDBACK = 42;

static inline void paint(int memory, uint32_t colour) {
    uint32_t *pixels = (uint32_t *)mmap(NULL, SIDE * SIDE * 4, PROT_WRITE, MAP_SHARED, memory, 0);
    if (pixels == MAP_FAILED)
        err(1, "mmap");
    for (uint32_t i = 0; i < SIDE * SIDE; i++)
        pixels[i] = colour;
}

static inline int picture(uint32_t colour) {
    int memory = memfd_create("picture", MFD_ALLOW_SEALING);
    if (memory < 0 || ftruncate(memory, SIDE * SIDE * 4) < 0)
        err(1, "memfd");
    paint(memory, colour);
    return memory;
}

static inline void report(uint64_t id, int shown) {
    printf("feedback %d %s\n", (int)id, shown ? "shown" : "skipped");
    exit(0);
}
