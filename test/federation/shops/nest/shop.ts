import 'reflect-metadata';
import { Controller, Get, Module, NotFoundException, Param, ParseIntPipe, Query } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ApiOkResponse, ApiProperty, ApiQuery, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { onTestFinished } from 'vitest';
import { reviewsOf, rowOf, rows } from '../data.js';

class UserDto {
  @ApiProperty() id!: number;
  @ApiProperty() name!: string;
  @ApiProperty({ type: [Number] }) wishlistProductIds!: number[];
}

class ProductDto {
  @ApiProperty() id!: number;
  @ApiProperty() name!: string;
  @ApiProperty() price!: number;
}

class OrderItemDto {
  @ApiProperty() productId!: number;
  @ApiProperty() quantity!: number;
}

class OrderDto {
  @ApiProperty() id!: number;
  @ApiProperty() userId!: number;
  @ApiProperty({ type: [OrderItemDto] }) items!: OrderItemDto[];
}

class ReviewDto {
  @ApiProperty() id!: number;
  @ApiProperty() productId!: number;
  @ApiProperty() body!: string;
}

function found(service: string, id: number) {
  const row = rowOf(service, id);
  if (!row) throw new NotFoundException();
  return row;
}

@Controller()
class AppController {
  @Get()
  getHello(): string {
    return 'Hello World!';
  }
}

@Controller('users')
class UsersController {
  @Get(':id')
  @ApiOkResponse({ type: UserDto })
  findOne(@Param('id', ParseIntPipe) id: number) {
    return found('users', id);
  }
}

@Controller('products')
class ProductsController {
  @Get(':id')
  @ApiOkResponse({ type: ProductDto })
  findOne(@Param('id') id: string) {
    return found('products', +id);
  }
}

@Controller('orders')
class OrdersController {
  @Get()
  @ApiOkResponse({ type: [OrderDto] })
  findAll() {
    return rows.orders;
  }

  @Get(':id')
  @ApiOkResponse({ type: OrderDto })
  findOne(@Param('id', ParseIntPipe) id: number) {
    return found('orders', id);
  }
}

@Controller('reviews')
class ReviewsController {
  @Get()
  @ApiQuery({ name: 'productId', required: false })
  @ApiOkResponse({ type: [ReviewDto] })
  findAll(@Query('productId') productId?: number) {
    return reviewsOf(productId);
  }

  @Get(':id')
  @ApiOkResponse({ type: ReviewDto })
  findOne(@Param('id', ParseIntPipe) id: number) {
    return found('reviews', id);
  }
}

const controllers = {
  users: UsersController,
  products: ProductsController,
  orders: OrdersController,
  reviews: ReviewsController,
};

export async function startNest(service: string) {
  @Module({ controllers: [AppController, controllers[service]] })
  class AppModule {}

  const app = await NestFactory.create(AppModule, { logger: false, forceCloseConnections: true });
  const config = new DocumentBuilder().setTitle(service).setVersion('1.0').build();
  SwaggerModule.setup('api', app, () => SwaggerModule.createDocument(app, config));
  await app.listen(0, '127.0.0.1');
  onTestFinished(() => app.close());
  return app.getUrl();
}
