/* Preloaded over libgbm, it makes Mesa's software driver behave as the one that GBM_SHIM names:
 *
 *     panfrost   and so etnaviv: a destroyed buffer is given out again unless GBM itself exported it
 *     careless   it is given out again even then, which no known driver does
 *     nvidia     no buffer is both linear and for rendering
 *
 * The software driver is already like v3d's: it reuses nothing, and its own export is read-only. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))

enum { RENDERING = 1 << 2, LINEAR = 1 << 4 };

/* Each of the compositor's GBM devices stays on one thread. */
static _Thread_local struct buffer {
    void *object, *device;
    uint32_t width, height, format;
    int is_exported, is_spare;
    struct buffer *next;
} *buffers;

static int is(const char *driver) {
    return !strcmp(getenv("GBM_SHIM"), driver);
}

/* The newest record of it, since addresses are used again. */
static struct buffer *find(void *object) {
    struct buffer *buffer = buffers;
    while (buffer && buffer->object != object) buffer = buffer->next;
    return buffer;
}

void *gbm_bo_create(void *device, uint32_t width, uint32_t height, uint32_t format, uint32_t flags) {
    if (is("nvidia") && (flags & RENDERING) && (flags & LINEAR)) {
        errno = EINVAL;
        return NULL;
    }
    for (struct buffer *b = buffers; b; b = b->next) {
        if (b->is_spare && b->device == device && b->width == width && b->height == height && b->format == format) {
            b->is_spare = 0;
            return b->object;
        }
    }
    struct buffer *buffer = malloc(sizeof *buffer);
    void *object = REAL(gbm_bo_create)(device, width, height, format, flags);
    *buffer = (struct buffer){object, device, width, height, format, .next = buffers};
    buffers = buffer;
    return object;
}

int gbm_bo_get_fd(void *object) {
    struct buffer *buffer = find(object);
    if (buffer) buffer->is_exported = 1;
    return REAL(gbm_bo_get_fd)(object);
}

void gbm_bo_destroy(void *object) {
    struct buffer *buffer = find(object);
    if (buffer && (is("careless") || (is("panfrost") && !buffer->is_exported))) {
        buffer->is_spare = 1;
    } else {
        REAL(gbm_bo_destroy)(object);
    }
}
